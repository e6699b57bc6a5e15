import type { Engine } from '../servers/index.js';
import type { FaultKind } from './history.js';
import { Random } from './random.js';

/** By role at the time: 0 is the primary, 1 and 2 are the replicas. */
export type NodeIndex = 0 | 1 | 2;

export interface PlannedFault {
  kind: FaultKind;
  nodeIndex: NodeIndex;
  afterMs: number;
  forMs: number;
}

export interface PlannedPromotion {
  /** How the old primary goes: killed, cut off from its clients, or made read-only. */
  style: 'crash' | 'partition' | 'switchover';
  successor: NodeIndex;
  /** The successor stops receiving a moment earlier, so that acknowledged writes are lost. */
  successorBehind: boolean;
}

/** A pause, and then overlapping faults on different nodes, or a promotion. */
export type Episode = { pauseMs: number } & ({ faults: PlannedFault[] } | { promotion: PlannedPromotion });

const ON_ANY_NODE: FaultKind[] = ['kill', 'cut', 'freeze', 'drop-replies', 'delay'];
const ON_A_REPLICA: FaultKind[] = ['pause', 'disconnect'];
const PROMOTION_EVERY_MS = 30_000;
/** The library follows only a replica that it has lately seen replicating. */
const PAUSE_BEFORE_PROMOTION_MS = 1000;
const PROMOTION_TAKES_MS = 3000;

export function planSchedule(seed: number, durationMs: number, engine: Engine): Episode[] {
  const random = new Random(seed, 'schedule');
  // A PostgreSQL standby cannot be made writable.
  const onReplica: FaultKind[] = engine === 'mysql' ? [...ON_A_REPLICA, 'writable'] : ON_A_REPLICA;
  const nextKind = random.cycle([...ON_ANY_NODE, ...onReplica]);
  const nextStyle = random.cycle(['crash', 'partition', 'switchover'] as const);
  const stretchMs = Math.min(durationMs, PROMOTION_EVERY_MS);
  const episodes: Episode[] = [];
  let promotionAtMs = stretchMs / 2;
  for (let atMs = 0; atMs < durationMs || promotionAtMs < durationMs; ) {
    if (atMs >= promotionAtMs) {
      const style = nextStyle();
      const successorBehind = style !== 'switchover' && random.pick([true, false]);
      const promotion = { style, successor: random.pick([1, 2] as const), successorBehind };
      episodes.push({ pauseMs: PAUSE_BEFORE_PROMOTION_MS, promotion });
      atMs += PAUSE_BEFORE_PROMOTION_MS + PROMOTION_TAKES_MS;
      promotionAtMs += stretchMs;
    } else {
      const pauseMs = random.between(100, 700);
      const faults = planFaults(random, nextKind, onReplica);
      episodes.push({ pauseMs, faults });
      atMs += pauseMs + Math.max(...faults.map(({ afterMs, forMs }) => afterMs + forMs));
    }
  }
  return episodes;
}

function planFaults(random: Random, nextKind: () => FaultKind, onReplica: FaultKind[]): PlannedFault[] {
  const byRole = random.shuffled<NodeIndex>([0, 1, 2]).slice(0, random.pick([1, 2, 2, 3]));
  return byRole.map((nodeIndex) => {
    const kind = nextKind();
    return {
      kind: nodeIndex === 0 && onReplica.includes(kind) ? random.pick(ON_ANY_NODE) : kind,
      nodeIndex,
      afterMs: random.between(0, 300),
      // One in four outlasts `health.timeoutMs`.
      forMs: random.between(0, 3) === 0 ? random.between(2200, 3200) : random.between(200, 1200),
    };
  });
}
