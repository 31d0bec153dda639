import type { Part } from '../harness/part.js';
import { peers } from './peers.js';

export const PARTS: readonly Part[] = [peers];
