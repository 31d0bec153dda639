/** More than eostack ever has between the program and the place where an error is made. */
const OWN_FRAMES = 40;

/** Makes room in stacks for eostack's frames, which would crowd out the program's. Returns what undoes it. */
export function lengthenStacks(): () => void {
  const limit = Error.stackTraceLimit;
  // It cannot be set where the intrinsics are frozen.
  if (limit > 0) Reflect.set(Error, 'stackTraceLimit', limit + OWN_FRAMES);
  return () => void Reflect.set(Error, 'stackTraceLimit', limit);
}
