import {
  checkChoice,
  checkInteger,
  checkKeys,
  checkType,
  invalidArgument,
  isPlainObject,
  kindOf,
  MAX_DELAY_MS,
  mapLeaves,
  quoted,
  textProblem,
  withoutUndefined,
} from '../input.js';
import type { ConnectionDictionary, SqlFunction } from '../model/definition.js';

const TEXT_KEYS = ['url', 'host', 'database', 'user', 'applicationName', 'listenUrl'] as const;
const TIMEOUT_KEYS = ['connectTimeoutMs', 'busyTimeoutMs'] as const;
const FILE_KEYS = ['synchronous', 'functions', 'pragmas', 'extensions', 'readOnly'];
const KEYS = [
  ...TEXT_KEYS,
  ...TIMEOUT_KEYS,
  ...FILE_KEYS,
  'password',
  'port',
  'ssl',
  'preparedStatements',
  'replicas',
];
const PEM_KEYS = ['ca', 'cert', 'key'] as const;
const MAX_TEXT_LENGTH = 16_384;
/** Room for a bundle of every public authority. */
const MAX_PEM_LENGTH = 4_194_304;
const MAX_REPLICAS = 64;

/** A checked copy without its undefined members. No message shows a value, since any may be a secret. */
export function checkedDictionary(given: string | ConnectionDictionary | undefined): ConnectionDictionary {
  if (given === undefined) return {};
  if (typeof given !== 'string' && !isPlainObject(given))
    throw invalidArgument(`A database must be a URL or a connection dictionary, not ${kindOf(given)}`);
  const dictionary: ConnectionDictionary = typeof given === 'string' ? { url: given } : given;
  checkKeys(dictionary, KEYS, 'A connection dictionary');
  for (const key of TEXT_KEYS) checkText(dictionary[key], key, MAX_TEXT_LENGTH);
  checkSecret(dictionary.password, 'password', MAX_TEXT_LENGTH);
  for (const key of TIMEOUT_KEYS) checkInteger(dictionary[key], `A connection's ${key}`, 1, MAX_DELAY_MS);
  checkInteger(dictionary.port, "A connection's port", 1, 65_535);
  checkType(dictionary.preparedStatements, 'boolean', "A connection's preparedStatements");
  checkChoice(dictionary.synchronous, ['off', 'normal', 'full', 'extra'], "A connection's synchronous");
  const { ssl, replicas } = dictionary;
  if (ssl !== undefined && typeof ssl !== 'boolean') {
    checkKeys(ssl, [...PEM_KEYS, 'servername', 'rejectUnauthorized'], "A connection's ssl");
    for (const key of PEM_KEYS) checkSecret(ssl[key], `ssl.${key}`, MAX_PEM_LENGTH);
    checkText(ssl.servername, 'ssl.servername', MAX_TEXT_LENGTH);
    checkType(ssl.rejectUnauthorized, 'boolean', "A connection's ssl.rejectUnauthorized");
  }
  if (replicas !== undefined) {
    if (!Array.isArray(replicas) || replicas.length > MAX_REPLICAS)
      throw invalidArgument(`A connection's replicas must be an array of at most ${MAX_REPLICAS} URLs`);
    for (const url of replicas) checkText(url ?? null, 'replica', MAX_TEXT_LENGTH);
  }
  checkFileKeys(dictionary);
  const { functions, ...data } = withoutUndefined(dictionary);
  return {
    ...mapLeaves(data),
    ...(functions !== undefined && { functions: checkedFunctions(functions) }),
  };
}

/** Refuses a dictionary that is about to be sent to a worker, and would lose its functions on the way. */
export function checkCrossesThreads(given: string | ConnectionDictionary | undefined): void {
  if (typeof checkedDictionary(given).functions !== 'object') return;
  throw invalidArgument(
    "Functions cannot be sent to a worker. Give a connection's functions as the path of a module that exports them, or in the model's database",
  );
}

function checkFileKeys({ pragmas = {}, extensions = [], readOnly }: ConnectionDictionary): void {
  checkType(readOnly, 'boolean', "A connection's readOnly");
  if (!Array.isArray(extensions))
    throw invalidArgument(`A connection's extensions must be an array of paths, not ${kindOf(extensions)}`);
  for (const path of extensions) checkText(path ?? null, 'extension', MAX_TEXT_LENGTH);
  if (!isPlainObject(pragmas))
    throw invalidArgument(`A connection's pragmas must be a plain object, not ${kindOf(pragmas)}`);
  for (const [name, value] of Object.entries(pragmas)) {
    if (!/^[a-z_]+$/.test(name))
      throw invalidArgument(
        "A connection's pragmas go by their names in lower case, as in { cache_size: 4000 }",
      );
    if (typeof value === 'string') checkText(value, `pragma ${name}`, MAX_TEXT_LENGTH);
    else if (typeof value !== 'boolean' && !Number.isSafeInteger(value))
      throw invalidArgument(`A connection's pragma ${name} must be a string, a whole number or a boolean`);
  }
  checkInteger(pragmas.busy_timeout, "A connection's pragma busy_timeout", 0, MAX_DELAY_MS);
  if (/^exclusive$/i.test(String(pragmas.locking_mode)))
    throw invalidArgument(
      "The pragma locking_mode cannot be exclusive, which would shut a pool's other channels out",
    );
}

export function isSqlFunction(value: unknown): value is SqlFunction {
  return (
    typeof value === 'function' || (isPlainObject(value) && typeof (value.call ?? value.step) === 'function')
  );
}

/** The copy's members are not enumerable, so that a worker's settings can be cloned for the main thread. */
export function checkedFunctions(
  functions: NonNullable<ConnectionDictionary['functions']>,
): typeof functions {
  if (typeof functions === 'string') {
    checkText(functions, 'functions', MAX_TEXT_LENGTH);
    return functions;
  }
  if (!isPlainObject(functions))
    throw invalidArgument(
      `A connection's functions must be a plain object or a module's path, not ${kindOf(functions)}`,
    );
  const copy = {};
  for (const name of Object.getOwnPropertyNames(functions)) {
    const [value, what] = [functions[name], `The SQL function ${quoted(name)}`];
    if (/^eo_/i.test(name)) throw invalidArgument(`${what} has a name that eostack keeps for its own`);
    if (!isSqlFunction(value)) throw invalidArgument(`${what} must be a function, or have a call or a step`);
    if (typeof value !== 'function')
      checkKeys(value, 'step' in value ? ['start', 'step', 'result'] : ['call', 'deterministic'], what);
    Object.defineProperty(copy, name, { value });
  }
  return copy;
}

function checkSecret(value: unknown, key: string, maxLength: number): void {
  if (typeof value === 'function' || value === undefined) return;
  if (typeof value !== 'string')
    throw invalidArgument(`A connection's ${key} must be a string or a function, not ${kindOf(value)}`);
  checkText(value, key, maxLength);
}

function checkText(value: unknown, key: string, maxLength: number): void {
  checkType(value, 'string', `A connection's ${key}`);
  if (typeof value !== 'string') return;
  if (value === '' && key !== 'password') throw invalidArgument(`A connection's ${key} must not be empty`);
  const problem = value.length > maxLength ? `must have at most ${maxLength} characters` : textProblem(value);
  if (problem !== null) throw invalidArgument(`A connection's ${key} ${problem}`);
}
