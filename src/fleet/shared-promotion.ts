import { nowMs } from '../base/clock.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Node } from '../cluster/node/node.js';
import type { SharedValue, SharedValues } from './redis/shared-values.js';

const SUBJECT = 'primary';
const NO_PROMOTION = '';

/** Tells the fleet of a promotion that was followed here, and the cluster of one that was followed elsewhere. */
export class SharedPromotion {
  readonly #cluster: Cluster;
  readonly #sharedValues: SharedValues;
  #primaries: readonly string[];
  #heard: SharedValue | undefined;
  #heardAtMs = 0;

  constructor(cluster: Cluster, sharedValues: SharedValues) {
    this.#cluster = cluster;
    this.#sharedValues = sharedValues;
    this.#primaries = cluster.roles.primaries;
  }

  /** After any change of the cluster or the facts. */
  reconcile(): void {
    const followed = this.#newlyFollowed();
    if (followed !== undefined && followed !== this.#heard?.text) this.#state(followed);
    else if (this.#sharedValues.get(SUBJECT) === this.#heard && this.#isUndone()) this.#state(NO_PROMOTION);

    const fact = this.#sharedValues.get(SUBJECT);
    if (!fact || fact === this.#heard) return;
    this.#heard = fact;
    this.#heardAtMs = nowMs();
    this.#cluster.suggestPrimary(fact.text || undefined);
    const { primaries } = this.#cluster.roles;
    if (fact.text === NO_PROMOTION || primaries.includes(fact.text)) return;
    for (const node of this.#cluster.nodes) {
      if (node.name === fact.text || node.isPrimary) this.#cluster.monitor(node).probeSoon();
    }
  }

  #state(text: string): void {
    this.#sharedValues.state(SUBJECT, { text, atMs: nowMs() }, Number.POSITIVE_INFINITY);
  }

  /** A move between peers that were always writable deposes nobody, and is each server's own affair. */
  #newlyFollowed(): string | undefined {
    const before = this.#primaries;
    const { primaries, deposed, rejoined } = this.#cluster.roles;
    this.#primaries = primaries;
    const replaced = before.every((name) => !primaries.includes(name) && (deposed.has(name) || rejoined.has(name)));
    return replaced ? primaries[0] : undefined;
  }

  /** The node is a replica again. Were the word left standing, it would be believed when that node is next detached. */
  #isUndone(): boolean {
    const node = this.#heard && this.#cluster.find(this.#heard.text);
    if (!node || node.isPrimary || node.health.report?.replication !== 'streaming') return false;
    const answeredSince = ({ health }: Node): boolean =>
      health.passes > 0 && (health.probedAtMs ?? 0) > this.#heardAtMs;
    return answeredSince(node) && this.#cluster.view.writers.some(answeredSince);
  }
}
