import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

/** Loads a user's module by its URL, as `import()` does: a CommonJS module's exports are also the default one. */
export async function importFile(url: string): Promise<Record<string, unknown>> {
  // vitest keeps modules of its own. `import()` would make a second copy, with other classes than the test has.
  const vitest = Reflect.get(globalThis, '__vitest_mocker__');
  if (typeof vitest?.importActual === 'function')
    return vitest.importActual(fileURLToPath(url), fileURLToPath(url));
  try {
    // The comment keeps webpack and Turbopack from looking for the module among those they bundled.
    return await import(/* webpackIgnore: true */ url);
  } catch (error) {
    // Jest has no `import()` by default, and its `require` gives the very classes that the test has.
    if (!String(Object(error).code).startsWith('ERR_VM_DYNAMIC_IMPORT_CALLBACK_MISSING')) throw error;
    const exports = createRequire(url)(fileURLToPath(url));
    return { ...exports, default: exports };
  }
}
