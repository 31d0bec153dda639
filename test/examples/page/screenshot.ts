// Makes the README's picture: `npm run screenshot`.
import { join } from 'node:path';
import { launch } from '../../../examples/real-estate/launch.js';
import { ROOT, scratchFolder } from '../../../scripts/project.js';
import { launchChromium } from './chromium.js';

await using browser = await launchChromium();
const server = await launch('fastify', { DATABASE_URL: `sqlite:${join(scratchFolder(), 'listings.db')}` });
try {
  const page = await browser.newPage({ viewport: { width: 1000, height: 720 } });
  // Some other clients, so that the strip has something to count.
  for (let i = 0; i < 20; i++) await page.request.get(`${server.url}/listings`);
  await page.goto(server.url);
  await page.getByLabel('City').selectOption('Bayview');
  await page.getByLabel('Size').selectOption('3');
  await page.waitForFunction(
    `[...document.querySelectorAll('li')].every((row) => /[345]-bed.*Bayview/.test(row.textContent))`,
  );
  await page.getByRole('listitem').nth(1).click();
  await page.getByLabel('Title', { exact: true }).fill('Sunny family home by the harbour');
  await page.getByLabel('Title', { exact: true }).blur();
  await page.getByText('Unsaved').waitFor();
  await page.locator('#watchers', { hasText: '3' }).waitFor();
  await page.screenshot({ path: join(ROOT, 'examples/real-estate/screenshot.png') });
} finally {
  await server.stop();
}
