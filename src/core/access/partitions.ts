import type { Settings } from '../control/settings.js';

/** A partition that holds no row still takes a few kilobytes. */
const MOST_PARTITIONS = 2000;
const KEY_CHARACTERS_PER_ROW = 256;

/** How partitions of one kind are made and measured. */
export interface PartitionKind<T> {
  make(settings: Settings): T;
  rowsIn(partition: T): number;
  /** Work that is under way in it carries on. */
  onDrop?(partition: T): void;
}

/** One of something, such as a cache, for each set of settings in use. Those used least recently are dropped. */
export class Partitions<T> {
  /** The most recently used is last. */
  readonly #entries = new Map<string, { readonly partition: T; rows: number }>();
  #lastKey: string | undefined;
  #rows = 0;

  constructor(
    private readonly kind: PartitionKind<T>,
    private readonly mostRows: number,
    private readonly mostPartitions = MOST_PARTITIONS,
  ) {}

  get all(): T[] {
    return Array.from(this.#entries.values(), ({ partition }) => partition);
  }

  get(settings: Settings): T {
    const { key } = settings;
    const known = this.#entries.get(key);
    if (known !== undefined && key === this.#lastKey) return known.partition;
    const entry = known ?? { partition: this.kind.make(settings), rows: 0 };
    this.#entries.delete(key);
    this.#entries.set(key, entry);
    this.#lastKey = key;
    if (known === undefined) this.weigh(settings);
    return entry.partition;
  }

  /** Call it when the partition may have grown. */
  weigh({ key }: Settings): void {
    const entry = this.#entries.get(key);
    if (entry === undefined) return;
    const rows = this.kind.rowsIn(entry.partition) + Math.floor(key.length / KEY_CHARACTERS_PER_ROW);
    this.#rows += rows - entry.rows;
    entry.rows = rows;
    if (this.#fits()) return;
    for (const other of this.#entries.keys()) {
      if (other !== key) this.#drop(other);
      if (this.#fits()) return;
    }
  }

  dropWhere(isUnwanted: (partition: T) => boolean): void {
    for (const [key, { partition }] of this.#entries) if (isUnwanted(partition)) this.#drop(key);
  }

  #fits(): boolean {
    return this.#rows <= this.mostRows && this.#entries.size <= this.mostPartitions;
  }

  #drop(key: string): void {
    const entry = this.#entries.get(key);
    if (entry === undefined) return;
    this.#entries.delete(key);
    this.#rows -= entry.rows;
    this.kind.onDrop?.(entry.partition);
  }
}
