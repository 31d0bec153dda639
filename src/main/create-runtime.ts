import { firstAnswer } from '../core/access/backends.js';
import { UsageError } from '../core/errors.js';
import { invalidArgument } from '../core/input.js';
import type { Model } from '../core/model/model.js';
import { loggerOrDefault } from '../core/open-stack.js';
import { fullNameOf } from '../workers/protocol/actions.js';
import type { App } from '../workers/protocol/app.js';
import { fingerprintOf } from '../workers/protocol/app-module.js';
import type { AppSummary } from '../workers/protocol/messages.js';
import { knownErrorClasses } from '../workers/protocol/packing.js';
import { ActionNames } from './action-names.js';
import type { Served } from './caller.js';
import { loadTracing } from './observability/tracing.js';
import { inThisThread, inThreads, type Placement } from './placement.js';
import { Router } from './router.js';
import { Runtime } from './runtime.js';
import {
  type AnyRuntimeOptions,
  checkRuntimeOptions,
  type InThreadOptions,
  limitsOf,
  maxConnectionsOf,
  type RuntimeOptions,
  stackOptionsOf,
} from './runtime-options.js';
import { SessionTable } from './session-table.js';
import { SharedResources } from './shared-resources.js';
import { type Supervision, Supervisor } from './supervisor.js';
import type { WorkerHandle } from './worker-handle.js';

interface FirstStart {
  readonly summary: AppSummary;
  readonly model: Model | Error;
}

/** Runs the app itself in this thread, as a worker would, and resolves once it has reached its databases. */
export function createRuntime<A extends Served>(options: InThreadOptions<A>): Promise<Runtime<A>>;
/** Starts the workers, and resolves once each has loaded the app and reached its databases. */
export function createRuntime<A extends Served = App>(options: RuntimeOptions): Promise<Runtime<A>>;
export async function createRuntime<A extends Served>(options: AnyRuntimeOptions): Promise<Runtime<A>> {
  checkRuntimeOptions(options);
  const limits = limitsOf(options);
  const placement = options.workers === 0 ? inThisThread(options.app) : inThreads(options.app, limits);
  const shared = new SharedResources(
    stackOptionsOf(options),
    loggerOrDefault(options.logger),
    maxConnectionsOf(options),
    limits.workers,
  );
  const tracing = await loadTracing(options.tracing);
  const sessions = new SessionTable(limits);

  /** What is done once, on the word of the first worker to load the app. The others wait for it. */
  async function startFirst(summary: AppSummary, thread: WorkerHandle): Promise<FirstStart> {
    if (limits.workers > 1 && isInMemory(summary))
      throw invalidArgument('Workers cannot share an in-memory database. Use a file, or set workers to 1.');
    const model = await loadMainModel(options, placement, shared);
    if (!(model instanceof Error) && fingerprintOf(model) !== summary.fingerprint)
      throw invalidArgument(
        "The main thread's model is not the one that the workers found in the app module",
      );
    if (options.createSchema) await thread.ask('createSchema');
    await shared.listen(summary.settings, model instanceof Error ? undefined : model);
    return { summary, model };
  }

  let firstStart: Promise<FirstStart> | undefined;
  const supervision: Supervision = {
    ...{ shared, limits, placement, tracing: tracing !== null },
    async admit(summary, thread) {
      if (firstStart !== undefined && options.createSchema && isInMemory(summary) && limits.workers === 1)
        await thread.ask('createSchema');
      firstStart ??= startFirst(summary, thread);
      checkSameApp(summary, (await firstStart).summary);
    },
    onLoss: (link, reason) => sessions.loseAllOn(link, reason),
  };
  const supervisors = Array.from({ length: limits.workers }, (_, i) => new Supervisor(i + 1, supervision));
  shared.runInWorker = (login, statements) =>
    firstAnswer(supervisors, ({ state, thread }) =>
      state === 'ready' ? thread?.ask('runOnOpenConnection', login, statements) : undefined,
    );
  try {
    await Promise.all(supervisors.map((supervisor) => supervisor.start()));
  } catch (error) {
    sessions.stop();
    await Promise.all(supervisors.map((supervisor) => supervisor.stop()));
    await shared.close();
    throw error;
  }
  const { summary, model } = await (firstStart as Promise<FirstStart>);
  const router = new Router({
    supervisors,
    shared,
    sessions,
    limits,
    tracing,
    actions: new ActionNames(summary.actions),
  });
  return new Runtime({ router, shared, settings: summary.settings, model });
}

function isInMemory({ settings }: AppSummary): boolean {
  return Object.values(settings.connections).some(({ inMemory }) => inMemory);
}

/** Actions run without it, so a module that this thread cannot import only rules out main-thread contexts. */
async function loadMainModel(
  options: AnyRuntimeOptions,
  placement: Placement,
  shared: SharedResources,
): Promise<Model | Error> {
  shared.errors = knownErrorClasses([], options.errors);
  if (options.model !== undefined && options.workers !== 0) return options.model;
  try {
    const { app, errors } = await placement.loadApp();
    shared.errors = knownErrorClasses(errors, options.errors);
    return options.model ?? app.model;
  } catch (error) {
    return error as Error;
  }
}

/** A replacement reads the module from disk again, where a deployment may have changed it. */
function checkSameApp(summary: AppSummary, first: AppSummary): void {
  const { all } = new ActionNames(summary.actions);
  const hasActions = first.actions.every((path) => all.has(fullNameOf(path)));
  if (hasActions && summary.fingerprint === first.fingerprint) return;
  throw new UsageError(
    'APP_LOAD_FAILED',
    "The app's model or actions have changed since the runtime began. Restart the process.",
  );
}
