import type { Fault, History } from './history.js';

/** Under the other faults a node still answers. */
const OUTAGES: Fault['kind'][] = ['kill', 'cut', 'freeze', 'drop-replies', 'handover', 'deposed'];

/** What state the servers were in, and when. It knows nothing of what the library believed. */
export class Timeline {
  readonly #history: History;
  readonly #outages: Fault[];

  constructor(history: History) {
    this.#history = history;
    this.#outages = history.faults.filter(({ kind }) => OUTAGES.includes(kind));
  }

  primaryAt(atMs: number): string {
    const { promotions, firstPrimary } = this.#history;
    return promotions.findLast(({ endMs }) => endMs <= atMs)?.to ?? firstPrimary;
  }

  /** At any moment of the span. While a promotion is under way, both of its nodes count. */
  wasPrimary(node: string, fromMs: number, toMs: number): boolean {
    return (
      this.primaryAt(fromMs) === node ||
      this.#history.promotions.some(({ to, startMs, endMs }) => to === node && startMs <= toMs && endMs >= fromMs)
    );
  }

  /** At any moment of the span. */
  wasOut(node: string, fromMs: number, toMs: number): boolean {
    return this.#outages.some((fault) => fault.node === node && fault.startMs <= toMs && fault.endMs >= fromMs);
  }

  /** For all of the span. */
  wasDeposed(node: string, fromMs: number, toMs: number): boolean {
    return this.#outages.some(
      (fault) => fault.kind === 'deposed' && fault.node === node && fault.startMs <= fromMs && fault.endMs >= toMs,
    );
  }

  /** At any moment of the span. */
  hadNoPrimary(fromMs: number, toMs: number): boolean {
    return this.#turningPoints(fromMs, toMs).some((atMs) => this.wasOut(this.primaryAt(atMs), atMs, atMs));
  }

  /** Whether the span has a moment at which every node was out. */
  hadNoNode(fromMs: number, toMs: number): boolean {
    const { nodes } = this.#history;
    return this.#turningPoints(fromMs, toMs).some((atMs) => nodes.every((node) => this.wasOut(node, atMs, atMs)));
  }

  #turningPoints(fromMs: number, toMs: number): number[] {
    return [fromMs, ...this.#outages.map(({ startMs }) => startMs).filter((atMs) => atMs > fromMs && atMs <= toMs)];
  }
}
