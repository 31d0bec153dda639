import type { Part } from '../harness/part.js';
import { caching } from './caching.js';
import { concurrency } from './concurrency.js';
import { contended } from './contended.js';
import { growth } from './growth.js';
import { http } from './http.js';
import { live } from './live.js';
import { peers } from './peers.js';
import { sessions } from './sessions.js';

export const PARTS: readonly Part[] = [http, contended, sessions, live, peers, concurrency, caching, growth];
