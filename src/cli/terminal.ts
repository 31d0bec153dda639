/** Where text goes: `process.stdout`, or a test's buffer. */
export interface TextSink {
  write(text: string): unknown;
  readonly isTTY?: boolean;
  readonly columns?: number;
}

/** Without a terminal to redraw, work must last this long before each line of progress. */
const PROGRESS_EVERY_MS = 2000;
const CLEAR_LINE = '\r\x1b[K';

/** A name from a database or a file must not reach the terminal as an escape sequence. */
function printable(text: string): string {
  return text.replace(
    /(?![\n\t])[\p{Cc}\p{Bidi_Control}]/gu,
    (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** A command's way out. Results go to standard output, and all else to standard error. */
export class Terminal {
  exitCode = 0;
  #drawn = false;
  #lastProgress = performance.now();

  constructor(
    readonly out: TextSink,
    readonly err: TextSink,
  ) {}

  print(text: string): void {
    this.#line(this.out, text);
  }

  json(value: unknown): void {
    this.print(JSON.stringify(value, null, 2));
  }

  note(text: string): void {
    this.#line(this.err, text);
  }

  warn(text: string): void {
    this.note(`warning: ${text}`);
  }

  progress(text: string): void {
    if (this.err.isTTY) {
      const width = (this.err.columns || 80) - 1;
      this.err.write(CLEAR_LINE + printable(text).replace(/\s/g, ' ').slice(0, width));
      this.#drawn = true;
    } else if (performance.now() - this.#lastProgress >= PROGRESS_EVERY_MS) {
      this.#lastProgress = performance.now();
      this.note(text);
    }
  }

  clearProgress(): void {
    if (this.#drawn) this.err.write(CLEAR_LINE);
    this.#drawn = false;
  }

  #line(sink: TextSink, text: string): void {
    this.clearProgress();
    sink.write(`${printable(text)}\n`);
  }
}
