import { type StackOptions, type StackSettings, withOverrides } from '../../core/stack-options.js';

/** How a session's own stack differs from its worker's. */
export type OwnStack = Pick<StackOptions, 'database' | 'databases' | 'channels'>;

/** The runtime's minimum is not inherited, or every idle session would hold connections. */
export function sessionSettings(settings: StackSettings, overrides: OwnStack): StackSettings {
  const { min = 0, max } = overrides.channels ?? {};
  // A later `configure` may lower the runtime's maximum below the session's own minimum.
  const inherited = Math.max(min, settings.channels.max ?? 0);
  const channels = { ...overrides.channels, min, max: max ?? (settings.channels.max && inherited) };
  return withOverrides(settings, { ...overrides, channels });
}
