import type { Fault, History } from './history.js';

/** Under the other faults a node still answers. */
const OUTAGES: Fault['kind'][] = ['kill', 'cut', 'freeze', 'drop-replies', 'handover', 'deposed'];
/** HAProxy takes a server back only at its next check. */
const PROXY_CHECK_MS = 1000;

/** What state the servers were in, and when. It knows nothing of what the library believed. */
export class Timeline {
  readonly #history: History;
  readonly #outages: Fault[];

  constructor(history: History, outages = OUTAGES) {
    this.#history = history;
    this.#outages = history.faults
      .filter(({ kind }) => outages.includes(kind))
      .map((fault) =>
        history.throughAddresses && fault.kind !== 'deposed'
          ? { ...fault, endMs: fault.endMs + PROXY_CHECK_MS }
          : fault,
      );
  }

  /** The same, with only the faults that end connections. A freeze is far shorter than `health.abandonAfterMs`. */
  ofLostConnections(): Timeline {
    // HAProxy ends the connections to a frozen server itself.
    if (this.#history.throughAddresses) return this;
    return new Timeline(
      this.#history,
      OUTAGES.filter((kind) => kind !== 'freeze'),
    );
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

  /** At any moment of the span. An address counts as out when any server is, as it may have led there. */
  wasOut(node: string, fromMs: number, toMs: number): boolean {
    const isAddress = !this.#history.nodes.includes(node);
    return this.#outages.some(
      (fault) => (isAddress || fault.node === node) && fault.startMs <= toMs && fault.endMs >= fromMs,
    );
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

  /** How many servers began to lose their connections within the span. */
  serversLost(fromMs: number, toMs: number): number {
    const begun = this.#outages.filter(
      ({ kind, startMs }) => kind !== 'deposed' && startMs >= fromMs && startMs <= toMs,
    );
    return new Set(begun.map(({ node }) => node)).size;
  }

  #turningPoints(fromMs: number, toMs: number): number[] {
    return [fromMs, ...this.#outages.map(({ startMs }) => startMs).filter((atMs) => atMs > fromMs && atMs <= toMs)];
  }
}
