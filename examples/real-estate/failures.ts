import { EostackError, OverloadError } from 'eostack';
import { prettifyError, ZodError } from 'zod';

/** Codes whose messages say what the client did wrong, and are safe to show. */
const CLIENT_FAULTS: Readonly<Record<string, number>> = {
  VALIDATION_FAILED: 400,
  INVALID_INPUT: 400,
  INVALID_QUERY: 400,
  OBJECT_NOT_FOUND: 404,
  OPTIMISTIC_LOCK: 409,
  UNIQUE_VIOLATION: 409,
  FOREIGN_KEY_VIOLATION: 409,
  SESSION_LOST: 409,
};

/** The request was fine, and may work later. After some of these a write may have been committed. */
const UNAVAILABLE = [
  ...['CLOSED', 'WORKER_LOST', 'ABORTED', 'DEADLINE_EXCEEDED', 'LOCK_TIMEOUT', 'LOCK_NOT_AVAILABLE'],
  ...['CONNECTION_FAILED', 'CONNECTION_LOST', 'COMMIT_UNKNOWN', 'STATEMENT_TIMEOUT'],
];

export interface Failure {
  readonly status: number;
  readonly body: { readonly code: string; readonly message: string };
}

/** The response to an error. What the server did wrong belongs in its log, so a 5xx carries no details. */
export function failureOf(error: unknown): Failure {
  const answer = (status: number, code: string, message: string) => ({ status, body: { code, message } });
  if (error instanceof ZodError) return answer(400, 'BAD_REQUEST', prettifyError(error));
  if (error instanceof EostackError) {
    const { code, message } = error;
    if (code in CLIENT_FAULTS) return answer(CLIENT_FAULTS[code], code, message);
    if (error instanceof OverloadError || UNAVAILABLE.includes(code))
      return answer(503, code, 'The service is unavailable. Try again later.');
  }
  // Both frameworks mark their own refusals, such as malformed JSON, in this way.
  const { statusCode, message } = Object(error);
  if (statusCode >= 400 && statusCode < 500) return answer(statusCode, 'BAD_REQUEST', message);
  return answer(500, 'INTERNAL', 'Something went wrong.');
}
