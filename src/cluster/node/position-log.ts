import type { Position } from '../../engines/position.js';
import type { Positions } from '../../engines/report.js';

const MAX_ENTRIES = 64;

/** The positions that one node was last seen at. */
export class PositionLog {
  written: Position | undefined;
  applied: Position | undefined;
  /** When the last answer was asked for. */
  askedAtMs = Number.NEGATIVE_INFINITY;
  readonly #entries: { readonly askedAtMs: number; readonly written: Position }[] = [];

  record({ written, applied }: Positions, askedAtMs: number): void {
    this.written = written;
    this.applied = applied;
    this.askedAtMs = askedAtMs;
    if (written && this.#entries.push({ askedAtMs, written }) > MAX_ENTRIES) this.#entries.shift();
  }

  /** Entries from another server, or from its time as a replica, say nothing of the writes that it took. */
  forgetHistory(): void {
    this.#entries.length = 0;
  }

  clear(): void {
    this.forgetHistory();
    this.written = this.applied = undefined;
    this.askedAtMs = Number.NEGATIVE_INFINITY;
  }

  /** The earliest known position that covers what was committed by `atMs`: the easiest for a replica to prove. */
  writtenAfter(atMs: number): Position | undefined {
    return this.askedAtMs > atMs ? this.#entries.find(({ askedAtMs }) => askedAtMs > atMs)?.written : undefined;
  }
}
