import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { type Browser, chromium } from 'playwright-core';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome'];
const OFFLINE = [
  '--disable-quic',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

/** Starts the machine's own Chromium, headless. */
export function launchChromium(): Promise<Browser> {
  const { EOSTACK_TEST_CHROMIUM, PATH = '' } = process.env;
  const onPath = NAMES.flatMap((name) => PATH.split(delimiter).map((folder) => join(folder, name)));
  const executablePath = EOSTACK_TEST_CHROMIUM || onPath.find(existsSync);
  if (!executablePath)
    throw new Error(
      `None of ${NAMES.join(', ')} is on PATH. Run .ci/install-services, or set EOSTACK_TEST_CHROMIUM`,
    );
  return chromium.launch({ executablePath, args: ['--disable-gpu', ...OFFLINE] });
}
