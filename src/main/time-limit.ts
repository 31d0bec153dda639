/** Settles as `work` does, or resolves to undefined if the time runs out first. */
export async function within<T>(timeoutMs: number, work: Promise<T>): Promise<T | undefined> {
  if (!Number.isFinite(timeoutMs)) return work;
  let timer: NodeJS.Timeout | undefined;
  const expiry = new Promise<undefined>((resolve) => {
    timer = setTimeout(resolve, timeoutMs, undefined);
  });
  try {
    return await Promise.race([work, expiry]);
  } finally {
    clearTimeout(timer);
  }
}
