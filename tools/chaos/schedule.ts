import type { Engine } from '../servers/index.js';
import type { FaultKind } from './history.js';
import { Random } from './random.js';

/** By role at the time: 0 is the primary, 1 and 2 are the replicas. */
export type Seat = 0 | 1 | 2;

export interface PlannedFault {
  kind: FaultKind;
  seat: Seat;
  afterMs: number;
  forMs: number;
}

export interface PlannedPromotion {
  /** How the old primary goes: killed, cut off from its clients, or made read-only. */
  style: 'crash' | 'partition' | 'switchover';
  heir: Seat;
  /** The heir stops receiving a moment earlier, so that acknowledged writes are lost. */
  heirBehind: boolean;
}

/** A calm spell, and then overlapping faults on different nodes, or a promotion. */
export type Episode = { calmMs: number } & ({ faults: PlannedFault[] } | { promotion: PlannedPromotion });

const ON_ANY_NODE: FaultKind[] = ['kill', 'cut', 'freeze', 'drop-replies', 'delay'];
const ON_A_REPLICA: FaultKind[] = ['pause', 'disconnect'];
const PROMOTION_EVERY_MS = 30_000;
/** The library follows only a replica that it has lately seen replicating. */
const CALM_BEFORE_PROMOTION_MS = 1000;
const PROMOTION_TAKES_MS = 3000;

export function planSchedule(seed: number, durationMs: number, engine: Engine): Episode[] {
  const random = new Random(seed, 'schedule');
  // A PostgreSQL standby cannot be made writable.
  const onReplica: FaultKind[] = engine === 'mysql' ? [...ON_A_REPLICA, 'writable'] : ON_A_REPLICA;
  const nextKind = random.deck([...ON_ANY_NODE, ...onReplica]);
  const nextStyle = random.deck(['crash', 'partition', 'switchover'] as const);
  const stretchMs = Math.min(durationMs, PROMOTION_EVERY_MS);
  const episodes: Episode[] = [];
  let promotionAtMs = stretchMs / 2;
  for (let atMs = 0; atMs < durationMs || promotionAtMs < durationMs; ) {
    if (atMs >= promotionAtMs) {
      const style = nextStyle();
      const heirBehind = style !== 'switchover' && random.pick([true, false]);
      const promotion = { style, heir: random.pick([1, 2] as const), heirBehind };
      episodes.push({ calmMs: CALM_BEFORE_PROMOTION_MS, promotion });
      atMs += CALM_BEFORE_PROMOTION_MS + PROMOTION_TAKES_MS;
      promotionAtMs += stretchMs;
    } else {
      const calmMs = random.between(100, 700);
      const faults = planFaults(random, nextKind, onReplica);
      episodes.push({ calmMs, faults });
      atMs += calmMs + Math.max(...faults.map(({ afterMs, forMs }) => afterMs + forMs));
    }
  }
  return episodes;
}

function planFaults(random: Random, nextKind: () => FaultKind, onReplica: FaultKind[]): PlannedFault[] {
  const seats = random.shuffled<Seat>([0, 1, 2]).slice(0, random.pick([1, 2, 2, 3]));
  return seats.map((seat) => {
    const kind = nextKind();
    return {
      kind: seat === 0 && onReplica.includes(kind) ? random.pick(ON_ANY_NODE) : kind,
      seat,
      afterMs: random.between(0, 300),
      // One in four outlasts `health.timeoutMs`.
      forMs: random.between(0, 3) === 0 ? random.between(2200, 3200) : random.between(200, 1200),
    };
  });
}
