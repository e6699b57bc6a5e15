import type { HealthSettings } from '../../config/settings.js';
import type { Report } from '../../engines/report.js';
import { serverKey } from './lineage.js';

/** A node that has stayed up for this many times its last ban no longer counts as flapping. */
const STABLE_BAN_MULTIPLE = 10;
/** The only primary comes back before its ban is over, but after the other nodes had time to show a promotion. */
const PASSES_FOR_EARLY_RETURN = 2;

export interface Ban {
  readonly sinceMs: number;
  readonly untilMs: number;
  readonly error: Error;
  /** By `blacklist`: nothing but time or `restore` ends it. */
  readonly manual: boolean;
}

/** Why a probe failed. `unavailable`, `login` and `check` come from a server that is alive. */
export type ProbeFailure = 'unreachable' | 'silent' | 'unavailable' | 'login' | 'check';

/** All that is known of one node. Immutable. */
export interface NodeHealth {
  /** The last answer to a probe. */
  readonly report: Report | undefined;
  /** When `report` was asked for. */
  readonly answeredAtMs: number | undefined;
  /** When the last probe that has ended, well or not, began. */
  readonly probedAtMs: number | undefined;
  /** Probes passed in a row. */
  readonly passes: number;
  /** The last probe's error. `refused` says that waiting will not mend it. */
  readonly failure: { readonly error: Error; readonly why: ProbeFailure; readonly refused: boolean } | undefined;
  /** It is silent on all its connections and on a new one. The first sign of life ends this, also within a ban. */
  readonly suspect: boolean;
  /** For how long it has greeted new connections but answered nothing, as a full or paused pooler does. Else 0. */
  readonly queuedMs: number;
  readonly ban: Ban | undefined;
  readonly lastBanMs: number;
  readonly upSinceMs: number;
  /** Rises with each ban and each return. */
  readonly generation: number;
  /** Its usual round trip. */
  readonly latencyMs: number | undefined;
  readonly lagMs: number | undefined;
  readonly lagging: boolean;
  readonly draining: boolean;
  readonly seenReadOnly: boolean;
  /** When it was last a replica, or read-only. */
  readonly replicaAtMs: number | undefined;
  /** Since when its server has been seen writable and following nobody. */
  readonly detachedAtMs: number | undefined;
  /** The same, if it was a replica before. */
  readonly promotedAtMs: number | undefined;
}

export type Observation =
  | { readonly type: 'answered'; readonly report: Report; readonly startedAtMs: number; readonly latencyMs: number }
  | { readonly type: 'failed'; readonly error: Error; readonly why: ProbeFailure; readonly startedAtMs: number }
  | { readonly type: 'overdue' }
  | { readonly type: 'alive'; readonly queuedMs: number }
  | { readonly type: 'connect-failed'; readonly error: Error; readonly generation: number }
  | { readonly type: 'lag'; readonly lagMs: number | undefined; readonly lagging: boolean }
  | { readonly type: 'blacklist'; readonly error: Error; readonly durationMs: number }
  | { readonly type: 'restore' }
  | { readonly type: 'drain' }
  | { readonly type: 'sleep' };

export interface TransitionContext extends Pick<HealthSettings, 'blacklistMs' | 'maxBlacklistMs'> {
  readonly nowMs: number;
  /** Nothing else can take the writes, so keeping it out would only prolong the outage. */
  readonly onlyPrimary: boolean;
}

export const UNKNOWN_HEALTH: NodeHealth = {
  report: undefined,
  answeredAtMs: undefined,
  probedAtMs: undefined,
  passes: 0,
  failure: undefined,
  suspect: false,
  queuedMs: 0,
  ban: undefined,
  lastBanMs: 0,
  upSinceMs: 0,
  generation: 0,
  latencyMs: undefined,
  lagMs: undefined,
  lagging: false,
  draining: false,
  seenReadOnly: false,
  replicaAtMs: undefined,
  detachedAtMs: undefined,
  promotedAtMs: undefined,
};

export function takesWrites({ report, ban, draining }: NodeHealth): boolean {
  return report?.writable === true && !ban && !draining;
}

/** Returns `health` itself when nothing changes. */
export function transition(health: NodeHealth, observation: Observation, context: TransitionContext): NodeHealth {
  switch (observation.type) {
    case 'answered':
      return answered(health, observation, context);
    case 'failed': {
      const { error, why, startedAtMs } = observation;
      const failure = { error, why, refused: why === 'login' || why === 'check' };
      return {
        ...banned(health, error, context),
        probedAtMs: startedAtMs,
        failure,
        suspect: why === 'silent',
        queuedMs: 0,
      };
    }
    case 'overdue':
      return health.suspect ? health : { ...health, suspect: true };
    case 'alive': {
      const { queuedMs } = observation;
      return !health.suspect && queuedMs === health.queuedMs ? health : { ...health, suspect: false, queuedMs };
    }
    case 'connect-failed':
      return observation.generation !== health.generation || health.ban
        ? health
        : banned(health, observation.error, context);
    case 'lag': {
      const { lagMs, lagging } = observation;
      return lagMs === health.lagMs && lagging === health.lagging ? health : { ...health, lagMs, lagging };
    }
    case 'blacklist': {
      const { nowMs } = context;
      const ban = { sinceMs: nowMs, untilMs: nowMs + observation.durationMs, error: observation.error, manual: true };
      return { ...health, ban };
    }
    case 'restore':
      if (!health.ban) return health;
      if (health.passes > 0 || health.probedAtMs === undefined) return returned({ ...health, lastBanMs: 0 }, context);
      return { ...health, lastBanMs: 0, ban: { ...health.ban, untilMs: context.nowMs, manual: false } };
    case 'drain':
      return { ...health, draining: true };
    case 'sleep': {
      // Anything may change while nobody looks. What is kept lets a promotion be told afterwards.
      const { ban, draining, generation, seenReadOnly, replicaAtMs, detachedAtMs, promotedAtMs } = health;
      const kept = { draining, seenReadOnly, replicaAtMs, detachedAtMs, promotedAtMs };
      return { ...UNKNOWN_HEALTH, ...kept, ban: ban?.manual ? ban : undefined, generation: generation + 1 };
    }
  }
}

function banned(health: NodeHealth, error: Error, context: TransitionContext): NodeHealth {
  if (health.ban) return { ...health, passes: 0 };
  const { nowMs, blacklistMs, maxBlacklistMs } = context;
  const flapping = nowMs - health.upSinceMs < health.lastBanMs * STABLE_BAN_MULTIPLE;
  const lastBanMs = flapping ? Math.max(blacklistMs, Math.min(health.lastBanMs * 2, maxBlacklistMs)) : blacklistMs;
  const ban = { sinceMs: nowMs, untilMs: nowMs + lastBanMs, error, manual: false };
  return { ...health, ban, lastBanMs, passes: 0, generation: health.generation + 1 };
}

function returned(health: NodeHealth, { nowMs }: TransitionContext): NodeHealth {
  return { ...health, ban: undefined, upSinceMs: nowMs, generation: health.generation + 1 };
}

function answered(
  health: NodeHealth,
  { report, startedAtMs, latencyMs }: Extract<Observation, { type: 'answered' }>,
  context: TransitionContext,
): NodeHealth {
  const { ban, latencyMs: usualMs = latencyMs } = health;
  // An answer to a probe that began before the failure says nothing about the time after it.
  if (ban && !ban.manual && startedAtMs < ban.sinceMs) return health;
  const next: NodeHealth = {
    ...health,
    ...replicaHistory(health, report, context.nowMs),
    report,
    answeredAtMs: startedAtMs,
    probedAtMs: startedAtMs,
    passes: health.passes + 1,
    failure: undefined,
    suspect: false,
    queuedMs: 0,
    // One late answer may only double it.
    latencyMs: usualMs + (Math.min(latencyMs, 5 * usualMs + 5) - usualMs) / (latencyMs < usualMs ? 2 : 4),
    seenReadOnly: health.seenReadOnly || !report.writable,
  };
  if (!ban) return next;
  const early = context.onlyPrimary && !ban.manual && next.passes >= PASSES_FOR_EARLY_RETURN;
  return early || context.nowMs >= ban.untilMs ? returned(next, context) : next;
}

/**
 * A replica that was never read-only and merely has its threads stopped is not promoted. A server that shows no
 * replica status is, when it turns from read-only to writable.
 */
function replicaHistory(
  health: NodeHealth,
  report: Report,
  nowMs: number,
): Pick<NodeHealth, 'replicaAtMs' | 'detachedAtMs' | 'promotedAtMs'> {
  const { replication, writable } = report;
  const { replicaAtMs, seenReadOnly } = health;
  const replicates = replication === 'streaming' || replication === 'stalled';
  if (writable && (replication === 'none' || (!replicates && seenReadOnly))) {
    const sameServer = !health.report || serverKey(health.report) === serverKey(report);
    const detachedAtMs = (sameServer ? health.detachedAtMs : undefined) ?? nowMs;
    return { replicaAtMs, detachedAtMs, promotedAtMs: replicaAtMs === undefined ? undefined : detachedAtMs };
  }
  const isReplica = replicaAtMs !== undefined || replicates || !writable;
  return { replicaAtMs: isReplica ? nowMs : undefined, detachedAtMs: undefined, promotedAtMs: undefined };
}
