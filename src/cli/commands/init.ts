import { Command } from 'commander';
import { initApp } from '../../tools/init/init-app.js';
import type { Terminal } from '../terminal.js';
import { jsonOption } from './options.js';

export function initCommand(terminal: Terminal): Command {
  return new Command('init')
    .description('write a small working app')
    .argument('[folder]', 'where to write it', '.')
    .addOption(jsonOption())
    .action(async (folder: string, flags: { json?: boolean }) => {
      const { files, warnings } = await initApp(folder);
      if (flags.json) return terminal.json({ files, warnings });
      for (const { outcome, path } of files) terminal.print(`${outcome} ${path}`);
      for (const warning of warnings) terminal.warn(warning);
      const ownManifest = files.some(
        ({ path, outcome }) => path.endsWith('package.json') && outcome === 'kept',
      );
      terminal.print(
        `\nNext, in that folder: ${ownManifest ? 'npx tsx server.ts' : 'npm install && npm start'}`,
      );
    });
}
