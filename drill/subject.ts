import { type ChildProcess, fork } from 'node:child_process';
import { extname } from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { within } from '../src/main/time-limit.js';
import { clock, type Event } from './history.js';
import type { Orders, ServerOptions } from './server.js';

const EXTENSION = extname(import.meta.url);
/** Beyond its own patience, which an order may use three times. */
const ANSWER_MS = 60_000;

/** A process under test, as the drill sees it. */
export class Subject {
  readonly name: string;
  /** Rejects if the runtime cannot start. */
  readonly started: Promise<unknown>;
  /** Resolves to its exit code or signal, once all its events are in. */
  readonly ended: Promise<number | string>;
  readonly #child: ChildProcess;
  readonly #record: (event: Event) => void;
  readonly #limitMs: number;
  readonly #waiting = new Map<number, (outcome: unknown) => void>();
  #serial = 0;
  #death: Error | undefined;

  constructor(options: ServerOptions, record: (event: Event) => void) {
    this.name = options.name;
    this.#record = record;
    this.#limitMs = 3 * options.patienceMs + ANSWER_MS;
    this.#child = fork(new URL(`./server${EXTENSION}`, import.meta.url), [JSON.stringify(options)], {
      execArgv: ['--expose-gc', ...(EXTENSION === '.ts' ? ['--import', 'tsx'] : [])],
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
    });
    let complaints = '';
    this.#child.stderr?.on('data', (chunk) => {
      if (process.env.DRILL_LOG) process.stderr.write(chunk);
      complaints = (complaints + chunk).slice(-4000);
    });
    createInterface(this.#child.stdout as Readable).on('line', (line) => {
      // SIGKILL can cut the last line short.
      if (line.endsWith('}')) record(JSON.parse(line));
    });
    this.#child.on('message', ([serial, outcome]: [number, unknown]) => this.#waiting.get(serial)?.(outcome));
    this.ended = new Promise((resolve) => {
      this.#child.once('close', (code, signal) => {
        this.#death = new Error(`Process ${this.name} ended with ${signal ?? code}. ${complaints}`);
        for (const settle of this.#waiting.values()) settle(this.#death);
        resolve(signal ?? (code as number));
      });
    });
    this.started = this.#answer(0, 'its start');
  }

  get pid(): number {
    return this.#child.pid as number;
  }

  async ask<Order extends keyof Orders>(
    order: Order,
    ...args: Parameters<Orders[Order]>
  ): Promise<Awaited<ReturnType<Orders[Order]>>> {
    await this.started;
    if (this.#death) throw this.#death;
    this.#child.send([++this.#serial, order, args], () => {});
    return (await this.#answer(this.#serial, order)) as never;
  }

  async kill(): Promise<void> {
    if (this.#death) return;
    this.#child.kill('SIGKILL');
    await this.ended;
    this.#record({ type: 'killed', runtime: this.name, at: clock() });
  }

  async #answer(serial: number, what: string): Promise<unknown> {
    const answer = new Promise<[unknown]>((resolve) =>
      this.#waiting.set(serial, (value) => resolve([value])),
    );
    const [outcome] = (await within(this.#limitMs, answer)) ?? [
      new Error(`Process ${this.name} did not finish ${what} in ${this.#limitMs} ms`),
    ];
    this.#waiting.delete(serial);
    if (outcome instanceof Error) throw outcome;
    return outcome;
  }
}
