import type { Engine } from '../servers/index.js';
import type { OperationName } from './child/operations.js';
import type { ContenderName } from './contenders/index.js';

export interface Target {
  /** The least ratio of throughput, or the highest ratio of p99. */
  ratio: number;
  of?: 'p99Ms';
  /** If not the baseline. */
  against?: ContenderName;
}

export interface Workload {
  title: string;
  operation: OperationName;
  callers: number;
  /** The callers do not wait for their answers: each starts a call this often. */
  everyMs?: number;
  /** Added to each round trip between the client and the servers. */
  delayMs?: number;
  behindPooler?: true;
  only?: Engine;
  /** The least share of its reads that replicas must answer, for a target to be met. */
  minReplicaShare?: number;
  /** Each contender is closed between its rounds, so that none pays for what another does in the background. */
  closesBetweenRounds?: true;
  targets: [Target, ...Target[]];
  /** The baseline, this library, and then the peers that run by default. */
  contenders: [ContenderName, ContenderName, ...ContenderName[]];
  /** Peers that run only when `--contenders` names them. */
  onRequest?: ContenderName[];
}

const NETWORK = { delayMs: 2 };
const ALONE = { callers: 1 };
const DRIVERS: ContenderName[] = ['prepared', 'postgres-js'];
const LIBRARIES: ContenderName[] = ['pool-cluster', 'sequelize', 'typeorm', 'drizzle'];
// Left to run flat out, every caller would soon sit in a slow read, and p99 would tell only of the queue for the pool.
const AT_A_FIXED_RATE: Partial<Workload> = { everyMs: 10, targets: [{ of: 'p99Ms', ratio: 1 }] };

function work(title: string, operation: OperationName, ratio: number, ...more: Partial<Workload>[]): Workload {
  const usual: Workload = { title, operation, callers: 32, targets: [{ ratio }], contenders: ['bare', 'ours'] };
  return Object.assign(usual, ...more);
}

function withPeers(peers: ContenderName[], onRequest: ContenderName[] = []): Partial<Workload> {
  return { contenders: ['bare', 'ours', ...peers], onRequest };
}

const POINT = 'Point selects';
const TENANT = 'A session with a tenant `SET` and three reads';
const TRANSACTION = '`BEGIN`, read, update, `COMMIT`';
const COMMIT_LOG: Partial<Workload> = { contenders: ['ours', 'ours-commit-log'] };
const REDIS = { closesBetweenRounds: true } as const;

/** By the section of the page that they belong to. */
export const WORKLOADS_BY_SECTION = {
  network: {
    'net-point': work(POINT, 'read', 1, NETWORK, withPeers(['pipelined', 'postgres-js'], ['prepared', ...LIBRARIES])),
    'net-single': work(POINT, 'read', 0.95, NETWORK, ALONE, withPeers(['prepared'], ['postgres-js', ...LIBRARIES])),
    'net-tenant': work(TENANT, 'tenant', 1, NETWORK),
    'net-write-read': work('A write, then a read of it', 'write-read', 0.9, NETWORK, ALONE, { minReplicaShare: 0.9 }),
    'net-mixed': work('10% writes, no sessions', 'mixed-without-sessions', 0.95, NETWORK, ALONE),
    'net-transaction': work(TRANSACTION, 'transaction', 1.2, NETWORK, ALONE, withPeers([], DRIVERS)),
    'net-read-only': work('A read-only transaction: local `set_config`, read', 'read-only', 1.3, NETWORK, ALONE, {
      only: 'postgres',
    }),
  },
  loopback: {
    point: work(POINT, 'read', 2, withPeers(['pipelined', 'postgres-js'], ['prepared', ...LIBRARIES]), {
      targets: [{ ratio: 2 }, { ratio: 1, against: 'pipelined' }],
    }),
    single: work(POINT, 'read', 1, ALONE, withPeers(DRIVERS, LIBRARIES)),
    write: work('Writes', 'write', 0.95, withPeers([], DRIVERS)),
    transaction: work(TRANSACTION, 'transaction', 0.95, withPeers([], DRIVERS)),
    tenant: work(TENANT, 'tenant', 0.9),
    distinct: work('Statements that never repeat', 'distinct', 0.95),
    mixed: work('10% writes, in sessions', 'mixed', 1.2, withPeers([], DRIVERS)),
    'slow-text': work('1% slow reads of another text', 'slow-text', 1, AT_A_FIXED_RATE, withPeers([], DRIVERS)),
    'slow-value': work('1% slow reads of the same text', 'slow-value', 1, AT_A_FIXED_RATE, withPeers([], DRIVERS)),
  },
  orms: {
    'sequelize-model': work('Sequelize `findByPk`', 'read', 1.1, { contenders: ['sequelize-model', 'sequelize-ours'] }),
    'typeorm-model': work('TypeORM `findOneBy`', 'read', 1, { contenders: ['typeorm-model', 'typeorm-ours'] }),
    kysely: work('Kysely `selectFrom`', 'read', 1.2, { contenders: ['kysely-bare', 'kysely-ours'] }),
  },
  pooler: {
    'pooler-point': work(POINT, 'read', 1, { only: 'postgres', behindPooler: true }),
    'pooler-net-point': work(POINT, 'read', 1, NETWORK, { only: 'postgres', behindPooler: true }),
    'pooler-transaction': work(TRANSACTION, 'transaction', 0.95, NETWORK, ALONE, {
      only: 'postgres',
      behindPooler: true,
    }),
  },
  'commit-log': {
    'log-net': work(TRANSACTION, 'transaction', 0.85, NETWORK, ALONE, COMMIT_LOG),
    'log-loopback': work(TRANSACTION, 'transaction', 0.85, COMMIT_LOG),
  },
  redis: {
    'redis-round-robin': work(`${POINT}, \`round-robin\``, 'read', 0.95, REDIS, { contenders: ['ours', 'ours-redis'] }),
    'redis-least-connection': work(`${POINT}, \`least-connection\``, 'read', 0.95, REDIS, {
      contenders: ['ours-least-connection', 'ours-least-connection-redis'],
    }),
  },
} satisfies Record<string, Record<string, Workload>>;

export const WORKLOADS: Record<string, Workload> = Object.assign({}, ...Object.values(WORKLOADS_BY_SECTION));

export function describeWorkload({ title, callers, everyMs, delayMs }: Workload): string {
  const load = everyMs ? `${callers} calls every ${everyMs} ms` : `${callers} caller${callers === 1 ? '' : 's'}`;
  return `${title}; ${load}, ${delayMs ? `${delayMs} ms` : 'loopback'}`;
}
