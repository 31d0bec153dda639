// JavaScript, because a worker cannot import TypeScript until tsx has been registered inside it.

/** A worker's one piscina task. It lasts as long as the thread. */
export default async function enter({ tsx, module, setup }) {
  if (tsx !== null) (await import('tsx/esm/api')).register(tsx);
  (await import(module)).startWorker(setup);
  await new Promise(() => {});
}
