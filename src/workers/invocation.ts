import { createHash } from 'node:crypto';
import type { Logger } from 'pino';
import type { EditingContext } from '../core/control/context/editing-context.js';
import type { Settings } from '../core/control/settings.js';
import { invalidArgument, quoted } from '../core/input.js';
import { Task } from '../core/locking/task.js';
import type { Model } from '../core/model/model.js';
import type { Stack } from '../core/stack.js';
import { now } from '../core/time.js';
import { LiveRun, mayHoldObjects } from './live-run.js';
import type { ActionEntry } from './protocol/actions.js';
import type { ActionContext, CallMetadata } from './protocol/app.js';
import { type CallMessage, cancellation, ITEM } from './protocol/messages.js';
import { type ErrorClasses, type Packed, pack, unpack } from './protocol/packing.js';
import { type Pipeline, pipelineOf, runPipeline } from './protocol/pipeline.js';
import type { StoreRecord } from './protocol/store-records.js';
import type { WorkerSession } from './session.js';
import type { Stacks, Thread } from './stacks.js';
import { isAsyncIterable, StreamSender } from './stream-sender.js';

/** What all the calls of one worker have in common. */
export interface WorkerEnvironment extends Thread {
  readonly stacks: Stacks;
  readonly errors: ErrorClasses;
}

const NO_METADATA: CallMetadata = Object.freeze({});

/** Each call gets a copy, as it would of metadata that crossed threads. */
function defaultMetadata({ app, errors }: WorkerEnvironment): CallMetadata {
  const { metadata } = app.definition;
  return metadata === undefined ? NO_METADATA : (unpack(pack(metadata), errors) as CallMetadata);
}

/** One call of an action, from its arrival to its result. */
export class Invocation {
  readonly id: number;
  readonly task: Task;
  readonly session: WorkerSession | null;
  readonly metadata: CallMetadata;
  /** Present for a stream. */
  readonly sender: StreamSender | undefined;
  /** Present for a watch. */
  readonly live: LiveRun | undefined;
  /** Present for a traced call. */
  readonly records: StoreRecord[] | undefined;
  readonly environment: WorkerEnvironment;
  readonly #args: Packed;
  readonly #settings: Settings | undefined;
  readonly #deadline: number | undefined;

  constructor(environment: WorkerEnvironment, message: CallMessage, session: WorkerSession | null) {
    const extras = message[5];
    this.id = message[1];
    this.task = new Task(message[2], () => this.#newLogger());
    this.session = session;
    this.metadata = extras?.metadata
      ? (unpack(extras.metadata, environment.errors) as CallMetadata)
      : defaultMetadata(environment);
    this.sender = extras?.streams ? new StreamSender(this.task) : undefined;
    this.live = extras?.live && new LiveRun(extras.live);
    this.records = extras?.traced ? [] : undefined;
    this.task.data = this.records;
    this.environment = environment;
    this.#args = message[3];
    this.#settings = extras?.settings;
    this.#deadline = extras?.deadline;
  }

  start(): Promise<Packed> {
    const stack = this.session === null ? this.environment.stacks.shared : this.session.stack();
    return stack instanceof Promise ? stack.then((own) => this.#run(own)) : this.#run(stack);
  }

  #run(stack: Stack): Promise<Packed> {
    const { session, environment } = this;
    const options = environment.app.definition.context;
    if (this.live !== undefined) return this.#runLive(this.live, stack);
    const ec =
      session === null ? stack.host.editingContext(options, 'throwaway') : session.context(stack, options);
    return environment.domain.run(this.task, () =>
      ec.runAction(() => this.#perform(ec, stack), this.#settings),
    );
  }

  async #runLive(live: LiveRun, stack: Stack): Promise<Packed> {
    const { app, domain } = this.environment;
    const { session } = this;
    if (live.isFirst) await session?.earlierCalls();
    if (session !== null && mayHoldObjects(session.state)) {
      const own = session.context(stack, app.definition.context);
      live.behindState = own;
      // Its objects take in others' saves, as they would for a call.
      await domain.run(this.task, () => own.withLock(() => {}));
    }
    const ec = stack.host.editingContext(app.definition.context, 'throwaway');
    const action = (): Promise<Packed> => ec.runAction(() => this.#perform(ec, stack), this.#settings);
    return domain.run(this.task, () => live.perform(ec, stack, action));
  }

  #perform(ec: EditingContext, stack: Stack): Packed | Promise<Packed> {
    const { app, errors } = this.environment;
    this.#throwIfCancelled();
    const args = unpack(this.#args, errors) as unknown[];
    const { group, key } = app.actionsByName.get(this.task.name) as ActionEntry;
    const context = new Context(this, ec, stack);
    const pipeline = pipelineOf(group[key]);
    if (pipeline !== undefined) return this.#performThrough(pipeline, group, context, args);
    const result = group[key](context, ...args);
    if (typeof (result as PromiseLike<unknown> | undefined)?.then !== 'function')
      return this.#deliver(result);
    return Promise.resolve(result).then((value) => this.#deliver(value));
  }

  /** A stream is sent from within its middleware, which so surrounds all of the action's work. */
  async #performThrough(pipeline: Pipeline, group: object, first: Context, args: unknown[]): Promise<Packed> {
    let streamed: Packed | undefined;
    const call = { action: this.task.name, args };
    const result = await runPipeline(pipeline, first, call, async (context, input) => {
      this.#throwIfCancelled();
      const value = await pipeline.handler.call(group, context, ...input);
      if (this.sender === undefined) return value;
      streamed = pack(undefined);
      await this.#deliver(value);
    });
    return streamed ?? this.#deliver(result);
  }

  /** Still inside the action, so that a result that cannot be delivered takes its unsaved changes back. */
  #deliver(result: unknown): Packed | Promise<Packed> {
    const { sender, task, id, environment } = this;
    if (isAsyncIterable(result) !== (sender !== undefined)) {
      const advice = sender
        ? 'returned no async iterable, so it is for call, not stream'
        : 'returned an async iterable, so it is for stream, not call';
      throw invalidArgument(`The action ${quoted(task.name)} ${advice}`);
    }
    this.#throwIfCancelled();
    if (sender === undefined) return pack(result);
    const send = (item: unknown): void => environment.outbox.send([ITEM, id, pack(item)]);
    return sender.pump(result as AsyncIterable<unknown>, send).then(pack);
  }

  /** The main thread's word of a deadline cannot arrive while this thread is busy. */
  #throwIfCancelled(): void {
    if (this.#deadline !== undefined && now() >= this.#deadline)
      this.task.abort(cancellation('DEADLINE_EXCEEDED'));
    this.task.throwIfAborted();
  }

  #newLogger(): Logger {
    const { session, metadata, task, environment } = this;
    return environment.logger.child({
      action: task.name,
      // A session id is often a credential. A digest tells sessions apart without giving any of it away.
      session: session ? createHash('sha256').update(session.id).digest('hex').slice(0, 8) : undefined,
      request: metadata === NO_METADATA ? undefined : metadata,
    });
  }
}

/** Getters, so that an action pays only for what it uses. */
class Context implements ActionContext<Model, unknown> {
  readonly ec: EditingContext;
  readonly stack: Stack;
  readonly #invocation: Invocation;
  #state: unknown;

  constructor(invocation: Invocation, ec: EditingContext, stack: Stack) {
    this.ec = ec;
    this.stack = stack;
    this.#invocation = invocation;
  }

  get state(): unknown {
    const { session, environment, live } = this.#invocation;
    this.#state ??= session?.state ?? environment.app.definition.state?.() ?? {};
    if (live !== undefined) return live.stateFrom(this.#state, session !== null);
    if (session !== null) session.state = this.#state;
    return this.#state;
  }

  get sessionId(): string | null {
    return this.#invocation.session?.id ?? null;
  }

  get metadata(): CallMetadata {
    return this.#invocation.metadata;
  }

  get logger(): Logger {
    return this.#invocation.task.logger as Logger;
  }

  get signal(): AbortSignal {
    return this.#invocation.task.signal;
  }

  get worker(): number {
    return this.#invocation.environment.setup.worker;
  }
}
