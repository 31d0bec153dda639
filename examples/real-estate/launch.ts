import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

export interface LaunchedServer {
  readonly url: string;
  readonly process: ChildProcess;
  /** All that it has printed so far. */
  output(): string;
  /** Sends SIGTERM, and resolves to the exit code. */
  stop(): Promise<number | null>;
}

/** Runs one of the servers in a process of its own, on a free port, for the benchmark and the tests. */
export async function launch(
  framework: 'fastify' | 'express',
  environment: Readonly<Record<string, string>>,
): Promise<LaunchedServer> {
  const entry = fileURLToPath(new URL(`./${framework}.ts`, import.meta.url));
  const child = spawn(process.execPath, ['--import', 'tsx', entry], {
    cwd: fileURLToPath(new URL('../..', import.meta.url)),
    env: { ...process.env, PORT: '0', ...environment },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const closed = once(child, 'close');
  let output = '';
  const url = await new Promise<string>((resolve, reject) => {
    const collect = (text: string): void => {
      output += text;
      const found = / at (http:\S+)\n.*Ctrl-C/s.exec(output);
      if (found) resolve(found[1]);
    };
    for (const stream of [child.stdout, child.stderr]) stream.setEncoding('utf8').on('data', collect);
    closed.then(() => reject(new Error(`The server did not start:\n${output}`)), reject);
  });
  return {
    url,
    process: child,
    output: () => output,
    async stop() {
      if (!child.killed) child.kill('SIGTERM');
      return (await closed)[0];
    },
  };
}
