import { MAX_TIMING_AGE_MS, SLOW_NODE_EXCESS_MS, SLOW_NODE_LOST_MS } from './time-limits.js';

/** A tenth more on a long read is not worth losing a node for. */
const MIN_RATIO = 3;
/** Slow answers in a row, each to a statement sent after the one before, so that one hiccup counts once. */
const ROUNDS_TO_AVOID = 4;
/** An avoided node gets one pick in this many, by which its recovery shows. */
const TRIAL_INTERVAL = 64;
const MAX_SHAPES = 500;
const SMOOTHING = 0.25;

interface Timing {
  meanMs: number;
  atMs: number;
}

interface Streak {
  rounds: number;
  lostMs: number;
  atMs: number;
  avoided: boolean;
}

/** Finds the nodes of one pool that are far slower than their peers on statements of the same shape. */
export class SlowNodes<Node extends object> {
  readonly #timings = new Map<object, Map<Node, Timing>>();
  readonly #streaks = new Map<Node, Streak>();
  #picks = 0;

  record(node: Node, shape: object, sentAtMs: number, atMs: number): void {
    const durationMs = atMs - sentAtMs;
    const timings = this.#timingsOf(shape);
    const own = timings.get(node);
    if (!own) timings.set(node, { meanMs: durationMs, atMs });
    else {
      own.meanMs += (durationMs - own.meanMs) * SMOOTHING;
      own.atMs = atMs;
    }
    if (durationMs < SLOW_NODE_EXCESS_MS && this.#streaks.size === 0) return;
    const peerMs = this.#fastestPeerMs(timings, node, atMs);
    if (durationMs > peerMs * MIN_RATIO && durationMs - peerMs > SLOW_NODE_EXCESS_MS)
      this.#countSlow(node, durationMs - peerMs, sentAtMs, atMs);
    else if (durationMs < SLOW_NODE_EXCESS_MS || Number.isFinite(peerMs)) this.#streaks.delete(node);
  }

  /** Those of `candidates` that the next statement should choose from; never none. */
  narrow(candidates: readonly Node[], atMs: number): readonly Node[] {
    if (this.#streaks.size === 0) return candidates;
    for (const [node, streak] of this.#streaks) if (atMs - streak.atMs > MAX_TIMING_AGE_MS) this.#streaks.delete(node);
    const usual = candidates.filter((node) => !this.#streaks.get(node)?.avoided);
    if (usual.length === 0 || usual.length === candidates.length) return candidates;
    return ++this.#picks % TRIAL_INTERVAL === 0 ? candidates.filter((node) => !usual.includes(node)) : usual;
  }

  #timingsOf(shape: object): Map<Node, Timing> {
    let timings = this.#timings.get(shape);
    if (!timings) {
      if (this.#timings.size >= MAX_SHAPES) this.#timings.clear();
      timings = new Map();
      this.#timings.set(shape, timings);
    }
    return timings;
  }

  #fastestPeerMs(timings: Map<Node, Timing>, node: Node, atMs: number): number {
    let fastestMs = Number.POSITIVE_INFINITY;
    for (const [peer, timing] of timings) {
      if (atMs - timing.atMs > MAX_TIMING_AGE_MS) timings.delete(peer);
      else if (peer !== node && !this.#streaks.get(peer)?.avoided) fastestMs = Math.min(fastestMs, timing.meanMs);
    }
    return fastestMs;
  }

  #countSlow(node: Node, lostMs: number, sentAtMs: number, atMs: number): void {
    const streak = this.#streaks.get(node) ?? { rounds: 0, lostMs: 0, atMs: sentAtMs, avoided: false };
    if (sentAtMs < streak.atMs) return;
    streak.rounds = Math.min(streak.rounds + 1, ROUNDS_TO_AVOID);
    streak.lostMs += lostMs;
    streak.atMs = atMs;
    streak.avoided ||= streak.rounds === ROUNDS_TO_AVOID || (streak.rounds > 1 && streak.lostMs > SLOW_NODE_LOST_MS);
    this.#streaks.set(node, streak);
  }
}
