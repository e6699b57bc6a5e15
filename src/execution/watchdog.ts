import { awakeMs, nowMs } from '../base/clock.js';
import type { IndexedSet } from '../base/indexed-set.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Node } from '../cluster/node/node.js';
import type { Attempt } from './attempt.js';
import type { Recovery } from './recovery.js';
import type { SilentConnections } from './silent-connections.js';
import {
  OVERDUE_MS,
  OVERDUE_ROUND_TRIPS,
  STUCK_OPENING_POOL_MS,
  STUCK_POOL_FALLBACK_MS,
  STUCK_POOL_MS,
} from './time-limits.js';

/** Reads that one round sends to a fallback. They count in its load only once they have started there. */
const MAX_FALLBACKS_PER_ROUND = 4;

/** Looks over the attempts in progress, and takes those that get nowhere to a node that can serve them. */
export class Watchdog {
  readonly #cluster: Cluster;
  readonly #attempts: IndexedSet<Attempt>;
  readonly #recovery: Recovery;
  readonly #silentConnections: SilentConnections;

  constructor(cluster: Cluster, attempts: IndexedSet<Attempt>, recovery: Recovery, silent: SilentConnections) {
    this.#cluster = cluster;
    this.#attempts = attempts;
    this.#recovery = recovery;
    this.#silentConnections = silent;
  }

  check(): void {
    const atMs = nowMs();
    const atAwakeMs = awakeMs(atMs);
    for (const node of this.#cluster.nodes) this.#probeIfOverdue(node, atMs);
    const attempts = this.#attempts.toArray();
    const queued: Attempt[] = [];
    for (const attempt of attempts) {
      if (attempt.node.health.suspect) this.#leaveSilentNode(attempt, atMs);
      else if (attempt.node.servers.several && isOnSilentServer(attempt)) this.#leaveSilentServer(attempt);
      else if (attempt.waitsForRoom && !attempt.call.writable) queued.push(attempt);
    }
    if (queued.length > 0) this.#leaveStuckPools(queued, atAwakeMs);
    this.#silentConnections.check(attempts, atAwakeMs);
  }

  #probeIfOverdue(node: Node, atMs: number): void {
    const { load, health } = node;
    if (health.suspect || health.ban) return;
    if (!load.isOverdue(atMs, OVERDUE_MS + OVERDUE_ROUND_TRIPS * (health.latencyMs ?? 0))) return;
    const monitor = this.#cluster.monitor(node);
    if (!monitor.probing) monitor.probeSoon();
  }

  /** A read starts from nothing elsewhere, so it sits out a silence for as long as it had run before. */
  #leaveSilentNode(attempt: Attempt, atMs: number): void {
    const { node, call, write, sent } = attempt;
    if ((write && sent) || atMs - node.load.answeredAtMs < attempt.ranAliveMs) return;
    const error = silenceOf(node);
    // An unsent write had better wait for a primary, whichever that will be.
    const waitsForPrimary = call.writable && node.isPrimary && !sent;
    if (waitsForPrimary || this.#recovery.alternatives(call, attempt.historyAfter('silent', error)).length > 0)
      attempt.abandon('silent', error);
  }

  /** Its node's address leads to other servers too, which answer. */
  #leaveSilentServer(attempt: Attempt): void {
    const error = new Error(`A server behind ${attempt.node.name} has stopped answering`);
    const history = attempt.historyAfter('unanswered', error);
    const mayRetry = this.#recovery.mayRetry(history) && !(attempt.write && attempt.sent);
    if (mayRetry) attempt.abandon('unanswered', error);
  }

  #leaveStuckPools(queued: Attempt[], atAwakeMs: number): void {
    const oldestFirst = queued.sort((a, b) => a.startedAtAwakeMs - b.startedAtAwakeMs);
    const seen = new Set<Node>();
    for (const { node, startedAtAwakeMs } of oldestFirst) {
      if (!seen.has(node) && isStuck(node, atAwakeMs, startedAtAwakeMs)) node.load.stuckSinceAwakeMs ??= atAwakeMs;
      seen.add(node);
    }
    // Where the oldest few find no room, the thousands behind them are not asked.
    const staying = new Map<Node, number>();
    let fallbacks = 0;
    for (const attempt of oldestFirst) {
      const { node, call } = attempt;
      const stayed = staying.get(node) ?? 0;
      if (node.load.stuckSinceAwakeMs === undefined || stayed >= node.settings.limits.max) continue;
      const error = noRoomAt(node);
      const [other] = this.#recovery.alternatives(call, attempt.historyAfter('no-room', error));
      const stuckMs = atAwakeMs - node.load.stuckSinceAwakeMs;
      const mayFallBack = stuckMs >= STUCK_POOL_FALLBACK_MS && fallbacks < MAX_FALLBACKS_PER_ROUND;
      if (other && (other.pool === node.pool || (mayFallBack && ++fallbacks))) attempt.abandon('no-room', error);
      else staying.set(node, stayed + 1);
    }
  }
}

/** A pool that is still opening its connections is given as long as a slow login takes. */
function isStuck(node: Node, atAwakeMs: number, waitingSinceAwakeMs: number): boolean {
  const waitedMs = atAwakeMs - Math.max(waitingSinceAwakeMs, node.load.grantedAtAwakeMs);
  if (waitedMs < STUCK_POOL_MS) return false;
  return waitedMs >= STUCK_OPENING_POOL_MS || node.counts().total >= node.settings.limits.max;
}

function isOnSilentServer({ node, connection }: Attempt): boolean {
  return node.servers.get(connection?.serverId)?.silent === true;
}

function silenceOf({ name }: Node): Error {
  return new Error(`${name} has stopped answering`);
}

function noRoomAt({ name }: Node): Error {
  return new Error(`no connection to ${name} comes free`);
}
