import { existsSync } from 'node:fs';

export { default } from './bank.js';

if (existsSync(process.env.BREAK_IF_EXISTS ?? '')) throw new SyntaxError('A broken deployment');
