import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type RunnerTestFile, TestRunner, vi } from 'vitest';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const KEPT = ['src/', 'node_modules/', 'test/support/postgres-databases.ts'].map((path) => join(ROOT, path));

if (!process.env.EOSTACK_TEST_TSX)
  createRequire(import.meta.url)('./use-compiled-source.cjs').useCompiledSource();

/**
 * Test files take turns in a process, so that `src` is imported and optimized once. All else is evaluated anew
 * for each file, so that fixtures start empty and their hooks belong to the file.
 */
export default class SharedSourceRunner extends TestRunner {
  override onCollectStart(file: RunnerTestFile): void {
    super.onCollectStart(file);
    // The compiled source imports an app as the test does, so that both have the same classes.
    Object.assign(globalThis, { importInTest: (url: string) => this.moduleRunner.import(url) });
  }

  override onAfterRunFiles(): void {
    super.onAfterRunFiles();
    vi.unstubAllEnvs();
    const { evaluatedModules } = this.moduleRunner;
    for (const module of evaluatedModules.idToModuleMap.values()) {
      const isExternal = module.meta !== undefined && 'externalize' in module.meta;
      if (!isExternal && !KEPT.some((path) => join(module.file).startsWith(path)))
        evaluatedModules.invalidateModule(module);
    }
  }
}
