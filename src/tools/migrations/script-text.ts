import type { Complaint } from '../../core/input.js';
import { decodeText, encodingOf } from '../../core/text-encoding.js';
import { lineAt } from '../line-at.js';

/** A script as clean text, however an editor saved it. A legacy code page is refused, since nothing says which. */
export function decodeScript(bytes: Uint8Array, complain: Complaint): string {
  const encoding = encodingOf(bytes);
  const text = decodeText(bytes);
  try {
    new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const line = lineAt(text, text.indexOf('\uFFFD'));
    throw complain(`is not valid ${encoding.toUpperCase()} at line ${line}. Save it as UTF-8.`);
  }
  const nul = text.indexOf('\0');
  if (nul >= 0) throw complain(`holds a NUL character at line ${lineAt(text, nul)}. Save it as UTF-8 text.`);
  return text;
}
