import { setTimeout as sleep } from 'node:timers/promises';
import { nowMs } from '../base/clock.js';
import { ignore, startAwakeTimer, withDeadline } from '../base/deadlines.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Node } from '../cluster/node/node.js';
import type { ConsistencySettings } from '../config/settings.js';
import { comparable, covers, merge, type Position } from '../engines/position.js';
import { WRITE_POOL } from '../routing/pool-names.js';
import { ConnectionProofs } from './connection-proofs.js';
import { type RequiredWrites, satisfies } from './required-writes.js';
import { ASK_AGAIN_MS, MAX_POLL_PAUSE_MS, MIN_LOCATE_WAIT_MS, PROMOTION_CHECK_MS } from './time-limits.js';
import type { WriteTracker } from './write-tracker.js';

/** Finds out which replicas have a caller's writes. */
export class CausalReads {
  readonly proofs: ConnectionProofs;
  readonly #cluster: Cluster;
  readonly #waitMs: number;
  readonly #refreshedAtMs = new WeakMap<Node, number>();

  constructor(cluster: Cluster, { mode, waitMs }: ConsistencySettings) {
    this.proofs = new ConnectionProofs(cluster);
    if (mode === 'causal') this.proofs.expectReadsAfterWrites();
    this.#cluster = cluster;
    this.#waitMs = waitMs;
  }

  /** Whether the primary tells its position. If not, time has to stand in for it. */
  get hasPositions(): boolean {
    return this.#primaries().every(({ health, positions }) => !health.report || positions.written);
  }

  requiredWrites(tracker: WriteTracker): RequiredWrites {
    const { version, unplacedSinceMs, position } = tracker;
    if (tracker.writer !== undefined) this.proofs.expectReadsAfterWrites();
    if (unplacedSinceMs === undefined) return { tracker, version, sinceMs: nowMs(), position };
    const required = { tracker, version, sinceMs: unplacedSinceMs, position: undefined };
    this.#place(required);
    return required;
  }

  /** From what is known, without I/O. */
  proven(required: RequiredWrites, replicas: readonly Node[]): readonly Node[] {
    const { tracker, position } = required;
    if (tracker.provenOn === replicas) return replicas;
    const proven = replicas.filter((node) => satisfies(node.position, required));
    if (proven.length < replicas.length) return proven;
    if (position && tracker.version === required.version) tracker.provenOn = replicas;
    return replicas;
  }

  /** Asks the primary where the writes are, if that is not known. Ends within `health.timeoutMs`. */
  async locate(required: RequiredWrites): Promise<void> {
    const { primaryReaders } = this.#cluster.view;
    if (primaryReaders.length === 0 || this.#isOnPrimary(required.position)) return;
    await Promise.all(primaryReaders.map((node) => this.#cluster.monitor(node).lookUpPosition()));
    if (this.mayBeAhead(required.tracker) && !this.isAhead(required)) {
      const answering = this.#cluster.nodes.filter(({ health }) => !health.failure && !health.suspect);
      await withDeadline(
        Promise.all(answering.map((node) => this.#cluster.monitor(node).probe())),
        PROMOTION_CHECK_MS,
        ignore,
      );
    }
    if (!required.position || this.#cluster.view.writers.length > 0) this.#place(required);
  }

  /** Writes from another process may lie beyond our primary, if that process has followed a promotion first. */
  mayBeAhead({ writer, position, unplacedSinceMs }: WriteTracker): boolean {
    if (writer !== undefined) return false;
    if (unplacedSinceMs !== undefined) return this.#cluster.view.writers.length === 0;
    return position !== undefined && !this.#isOnPrimary(position);
  }

  /** They do: a promoted node that we have not followed yet has them, or for want of a position may have. */
  isAhead({ tracker, position }: RequiredWrites): boolean {
    const holds = ({ diverged, health, positions: { written } }: Node): boolean =>
      diverged &&
      health.promotedAtMs !== undefined &&
      (!position || (written !== undefined && covers(written, position)));
    return this.mayBeAhead(tracker) && this.#cluster.nodes.some(holds);
  }

  /** Resolves when a replica is proven, or after `waitMs`. */
  async catchUp(required: RequiredWrites, replicas: readonly Node[]): Promise<void> {
    const latencyMs = this.#primaries()[0]?.health.latencyMs ?? 0;
    const limitMs = Math.max(MIN_LOCATE_WAIT_MS, this.#waitMs) + 3 * latencyMs;
    const locating = this.locate(required);
    const located = this.mayBeAhead(required.tracker) ? locating : withDeadline(locating, limitMs, ignore);
    if (!required.position) await located;
    const { tracker, position } = required;
    if (position && !tracker.waitedInVain && (await this.#poll(required, replicas))) return;
    await located;
    if (required.position !== position && (await this.#poll(required, replicas))) return;
    if (required.position && replicas.length > 0 && tracker.version === required.version) tracker.waitedInVain = true;
  }

  /** Whether every replica is known to have the writes. One that is down counts, as it may come back without them. */
  isEverywhere(tracker: WriteTracker): boolean {
    const replicas = this.#cluster.nodes.filter((node) => node.pool !== WRITE_POOL && !node.diverged);
    const required = this.requiredWrites(tracker);
    // Before any node has answered, replicas may still be waiting to be discovered.
    const started = this.#cluster.nodes.some(({ health }) => health.report);
    const known = started && replicas.every(({ health }) => health.report);
    return (
      known &&
      (required.position !== undefined || replicas.length === 0) &&
      this.proven(required, replicas) === replicas
    );
  }

  /**
   * Takes the primary's position for the writes if they have none, or one that it does not cover. Such a position is
   * from before a promotion, or forged; either way nothing newer than the primary's can be read anywhere.
   */
  #place(required: RequiredWrites): void {
    if (this.isAhead(required)) return;
    let found: Position | undefined;
    const { writer } = required.tracker;
    for (const node of this.#primaries()) {
      const written = node.positions.writtenAfter(required.sinceMs);
      if (written) found = !found ? written : node.name === writer ? merge(written, found) : merge(found, written);
      else if (!node.health.ban || node.name === writer) return;
    }
    if (!found || (required.position && covers(found, required.position))) return;
    required.position = found;
    required.tracker.place(found, required.version);
  }

  #isOnPrimary(position: Position | undefined): boolean {
    return position !== undefined && this.#primaries().some((node) => node.position && covers(node.position, position));
  }

  #primaries(): readonly Node[] {
    const { primaryReaders } = this.#cluster.view;
    return primaryReaders.length > 0 ? primaryReaders : this.#cluster.nodes.filter(({ isPrimary }) => isPrimary);
  }

  /** Each replica is asked at its own pace, so that one that is stuck or silent delays nothing. */
  #poll(required: RequiredWrites, replicas: readonly Node[]): Promise<boolean> {
    const has = ({ position }: Node): boolean =>
      position !== undefined && covers(position, required.position as Position);
    const askable = replicas.filter(({ position }) => position && comparable(position, required.position as Position));
    if (askable.some(has) || askable.length === 0 || this.#waitMs === 0) return Promise.resolve(askable.some(has));
    return new Promise((resolve) => {
      let over = false;
      const finish = (found: boolean): void => {
        over = true;
        cancelTimer();
        resolve(found);
      };
      const cancelTimer = startAwakeTimer(this.#waitMs, () => finish(false));
      const ask = async (node: Node): Promise<void> => {
        for (let pauseMs = 0; !over; pauseMs = Math.min(pauseMs + 1, MAX_POLL_PAUSE_MS)) {
          await this.#cluster.monitor(node).lookUpPosition();
          if (has(node)) finish(true);
          else if (pauseMs > 0 && !over) await sleep(pauseMs, undefined, { ref: false });
        }
      };
      for (const node of askable) void ask(node);
    });
  }

  /** Nobody waits for the answers. */
  askAgain(replicas: readonly Node[]): void {
    const atMs = nowMs();
    for (const node of replicas) {
      const lastAtMs = Math.max(node.positions.askedAtMs, this.#refreshedAtMs.get(node) ?? 0);
      if (atMs - lastAtMs < ASK_AGAIN_MS || !node.position || node.health.ban) continue;
      this.#refreshedAtMs.set(node, atMs);
      void this.#cluster.monitor(node).lookUpPosition();
    }
  }
}
