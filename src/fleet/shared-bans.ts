import { nowMs } from '../base/clock.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Node } from '../cluster/node/node.js';
import type { SharedValue, SharedValues } from './redis/shared-values.js';
import { KEEP_ENDED_MS } from './time-limits.js';

const FOREVER = 'forever';
const RESTORED = 'restored';
/** Ten years. A longer time would not fit an entry. */
const MAX_DURATION_MS = 3650 * KEEP_ENDED_MS;

/** Carries an operator's `blacklist` and `restore` to every app server. */
export class SharedBans {
  readonly #cluster: Cluster;
  readonly #sharedValues: SharedValues;
  readonly #obeyed = new WeakMap<Node, SharedValue>();

  constructor(cluster: Cluster, sharedValues: SharedValues) {
    this.#cluster = cluster;
    this.#sharedValues = sharedValues;
  }

  /** For an order that was already carried out here. Without a duration it is a restore. */
  publish(node: Node, durationMs: number | undefined): void {
    const lastsMs = Math.ceil(durationMs ?? 0);
    const endless = lastsMs > MAX_DURATION_MS;
    const fact = { text: durationMs === undefined ? RESTORED : endless ? FOREVER : String(lastsMs), atMs: nowMs() };
    this.#sharedValues.state(subjectOf(node), fact, endless ? Number.POSITIVE_INFINITY : lastsMs + KEEP_ENDED_MS);
    this.#obeyed.set(node, fact);
  }

  /** Carries out each order once, also on a node that was added after it. */
  obey(): void {
    for (const node of this.#cluster.nodes) {
      const fact = this.#sharedValues.get(subjectOf(node));
      if (!fact || fact === this.#obeyed.get(node)) continue;
      this.#obeyed.set(node, fact);
      this.#carryOut(node, fact);
    }
  }

  /** The end of an operator's ban does not touch one that this server's own probes have imposed. */
  #carryOut(node: Node, { text, atMs }: SharedValue): void {
    const banned = node.health.ban?.manual === true;
    if (text === RESTORED && banned) this.#cluster.observe(node, { type: 'restore' });
    if (text !== FOREVER && !/^\d{1,12}$/.test(text)) return;
    const durationMs = text === FOREVER ? Number.POSITIVE_INFINITY : Math.min(0, atMs - nowMs()) + Number(text);
    if (durationMs <= 0 && !banned) return;
    const error = new Error('blacklisted by an operator on another app server');
    this.#cluster.observe(node, { type: 'blacklist', error, durationMs });
  }
}

function subjectOf({ name }: Node): string {
  return `ban:${name}`;
}
