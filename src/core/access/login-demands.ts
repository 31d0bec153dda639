import { invalidArgument } from '../input.js';
import { choiceIn, type UrlParameters } from './url-parameters.js';

/** What a server must do or be, or else the login fails. The names and meanings are libpq's. */
export interface LoginDemands {
  readonly channelBinding?: string;
  /** The ways of logging in that are allowed. */
  readonly methods?: readonly string[];
  readonly sessionAttributes?: string;
}

const METHODS = ['password', 'md5', 'scram-sha-256', 'none', 'gss', 'sspi', 'oauth'];
const SESSIONS = ['any', 'read-write', 'read-only', 'primary', 'standby', 'prefer-standby'];

export function demandsIn(given: UrlParameters): LoginDemands {
  const listed = given.require_auth ? given.require_auth.split(',') : [];
  const negated = listed[0]?.startsWith('!') === true;
  if (!listed.every((method) => METHODS.some((known) => method === (negated ? `!${known}` : known))))
    throw invalidArgument(
      `A connection's require_auth must list some of ${METHODS.join(', ')}, or each of them after a !`,
    );
  const methods = negated ? METHODS.filter((method) => !listed.includes(`!${method}`)) : listed;
  return {
    channelBinding: choiceIn(given, 'channel_binding', ['disable', 'prefer', 'require']),
    methods: listed.length > 0 ? methods : undefined,
    sessionAttributes: choiceIn(given, 'target_session_attrs', SESSIONS),
  };
}

/** Refuses the variables that would make libpq more careful than the driver can be. */
export function refuseUnkeptVariables(host: string, isHostGiven: boolean, usesTls: boolean): void {
  const { env } = process;
  const isSocket = host.startsWith('/');
  const unkept = {
    PGGSSENCMODE: env.PGGSSENCMODE === 'require' && !isSocket,
    PGREQUIREPEER: env.PGREQUIREPEER && isSocket,
    PGSSLCRLDIR: env.PGSSLCRLDIR && usesTls,
    PGSSLCERTMODE: env.PGSSLCERTMODE && env.PGSSLCERTMODE !== 'allow',
    // Ignoring these would lead to another server than the one that is meant.
    PGSERVICE: env.PGSERVICE && !isHostGiven,
    PGHOSTADDR: env.PGHOSTADDR && env.PGHOSTADDR !== host && !isHostGiven,
  };
  const name = Object.entries(unkept).find(([, applies]) => applies)?.[0];
  if (name)
    throw invalidArgument(`${name} is set, but eostack cannot honour it. Unset it to connect without it`);
}
