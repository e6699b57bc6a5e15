import type { Node } from '../cluster/node/node.js';
import { type WritePosition, WriteTracker } from './write-tracker.js';

/** What a session and those nested in it have read. */
interface Seen {
  /** Counts each answer as a write: the primary's position after it covers whatever any node showed. */
  readonly tracker: WriteTracker;
  /** The replica that is known to have all of it, without a proof. */
  node: Node | undefined;
  /** When another node last answered. */
  elsewhereAtMs: number;
}

/** For `routing.pinReplica`: a session's replica of each pool, and what keeps its reads from going back in time. */
export class ReplicaPins {
  readonly #pins = new Map<string, { readonly node: Node; leave: boolean }>();
  private seen: Seen;

  constructor(outer?: ReplicaPins) {
    this.seen = outer ? outer.seen : nothingSeen();
  }

  /** The session's replica of this pool, as a list. When it is gone, or after `leave`, those that may replace it. */
  candidates(pool: string, replicas: readonly Node[]): readonly Node[] {
    const pin = this.#pins.get(pool);
    if (pin && !pin.leave && replicas.includes(pin.node)) return [pin.node];
    return replicas.length > 1 ? replicas.filter((node) => node !== pin?.node) : replicas;
  }

  /** What one of these replicas must be shown to have, beyond the session's own writes. */
  unseenBy(replicas: readonly Node[]): WriteTracker | undefined {
    const { tracker, node } = this.seen;
    return tracker.blank || (replicas.length === 1 && replicas[0] === node) ? undefined : tracker;
  }

  /** The replica has all that was seen by `provenAtMs`, if that is given. */
  picked(pool: string, node: Node, provenAtMs: number | undefined): void {
    const pin = this.#pins.get(pool);
    if (pin?.node !== node || pin.leave) this.#pins.set(pool, { node, leave: false });
    if (provenAtMs !== undefined && provenAtMs >= this.seen.elsewhereAtMs) this.seen.node = node;
  }

  answered(node: Node, atMs: number): void {
    const seen = this.seen;
    seen.tracker.recordWrite(node.name, atMs);
    if (node === seen.node) return;
    seen.node = undefined;
    seen.elsewhereAtMs = atMs;
  }

  /** Keeps `unseenBy` at least as demanding as the session's own writes. */
  recordWrite(node: string, atMs: number, found?: WritePosition): void {
    if (!this.seen.tracker.blank) this.seen.tracker.recordWrite(node, atMs, found);
  }

  leave(): void {
    for (const pin of this.#pins.values()) pin.leave = true;
  }

  forgetReads(): void {
    this.seen = nothingSeen();
  }
}

function nothingSeen(): Seen {
  return { tracker: new WriteTracker(0, true), node: undefined, elsewhereAtMs: Number.NEGATIVE_INFINITY };
}
