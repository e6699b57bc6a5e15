import type { ContenderName } from './contenders/index.js';

export interface Workload {
  title: string;
  callers: number;
  /** The callers do not wait for their answers: each starts a call this often. */
  everyMs?: number;
  /** The least ratio of throughput, or the highest ratio of p99. */
  target: { of: 'perSecond' | 'p99Ms'; ratio: number };
  /** The baseline, this library, and then the peers that run by default. */
  contenders: [ContenderName, ContenderName, ...ContenderName[]];
  /** Peers that run only when `--contenders` names them. */
  onRequest?: ContenderName[];
}

const DRIVERS: ContenderName[] = ['prepared', 'postgres-js'];
const PEERS: ContenderName[] = [...DRIVERS, 'pool-cluster', 'sequelize', 'typeorm', 'drizzle'];

function againstBare(title: string, ratio: number, rest: Partial<Workload> = {}): Workload {
  const target = { of: 'perSecond', ratio } as const;
  return { title, callers: 32, target, contenders: ['bare', 'ours'], onRequest: DRIVERS, ...rest };
}

const WITH_PEERS: Partial<Workload> = { contenders: ['bare', 'ours', ...PEERS], onRequest: [] };
// Left to run flat out, every caller would soon sit in a slow read, and p99 would tell only of the queue for the pool.
const AT_A_FIXED_RATE: Partial<Workload> = { everyMs: 10, target: { of: 'p99Ms', ratio: 1 } };

export const WORKLOADS = {
  point: againstBare('Point selects, 32 callers', 1.8, WITH_PEERS),
  single: againstBare('Point selects, 1 caller', 1, { ...WITH_PEERS, callers: 1 }),
  write: againstBare('Writes', 0.95),
  transaction: againstBare('Transactions', 0.95),
  distinct: againstBare('Statements that never repeat', 0.95, { onRequest: [] }),
  mixed: againstBare('90% reads, 10% writes, in sessions', 1.2),
  'slow-text': againstBare('1% slow reads of another text', 1, AT_A_FIXED_RATE),
  'slow-value': againstBare('1% slow reads of the same text', 1, AT_A_FIXED_RATE),
  kysely: againstBare('Point selects under Kysely', 1.2, { contenders: ['kysely-bare', 'kysely-ours'], onRequest: [] }),
};

export type WorkloadName = keyof typeof WORKLOADS;

export const WORKLOAD_NAMES = Object.keys(WORKLOADS) as WorkloadName[];
