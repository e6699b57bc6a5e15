import type { Engine } from '../../servers/index.js';
import type { Open, Setup } from './contender.js';

interface Entry {
  title: string;
  only?: Engine;
  needsRedis?: true;
  /** On demand, so that a process holds one contender's code. */
  load(): Promise<Open>;
}

const LEAST_CONNECTION = { pools: { read: { algorithm: 'least-connection' } } } as const;

function oursWith(options: (setup: Setup) => Setup['options'] & object): Entry['load'] {
  return async () => (await import('./ours.js')).openOursWith(options);
}

const ENTRIES = {
  ours: { title: 'replicated-db', load: async () => (await import('./ours.js')).openOurs },
  bare: { title: 'bare pools', load: async () => (await import('./bare.js')).openBare },
  prepared: { title: 'prepared bare pools', load: async () => (await import('./bare.js')).openPrepared },
  pipelined: { title: 'a hand-pipelined driver', load: async () => (await import('./pipelined.js')).openPipelined },
  'postgres-js': {
    title: 'Postgres.js',
    only: 'postgres',
    load: async () => (await import('./postgres-js.js')).openInTurn,
  },
  'postgres-js-hosts': {
    title: 'Postgres.js, host list',
    only: 'postgres',
    load: async () => (await import('./postgres-js.js')).openWithHostList,
  },
  'pool-cluster': {
    title: 'PoolCluster',
    only: 'mysql',
    load: async () => (await import('./pool-cluster.js')).openPoolCluster,
  },
  sequelize: { title: 'Sequelize', load: async () => (await import('./sequelize.js')).openSequelize },
  typeorm: { title: 'TypeORM', load: async () => (await import('./typeorm.js')).openTypeorm },
  drizzle: { title: 'Drizzle', load: async () => (await import('./drizzle.js')).openDrizzle },
  'kysely-ours': { title: 'Kysely on replicated-db', load: async () => (await import('./kysely.js')).openOverOurs },
  'kysely-bare': { title: 'Kysely on bare pools', load: async () => (await import('./kysely.js')).openOverBare },
  'sequelize-model': {
    title: "Sequelize's own `replication`",
    load: async () => (await import('./sequelize.js')).openModel,
  },
  'sequelize-ours': {
    title: 'Sequelize on replicated-db',
    load: async () => (await import('./sequelize.js')).openModelOnOurs,
  },
  'typeorm-model': { title: "TypeORM's own `replication`", load: async () => (await import('./typeorm.js')).openModel },
  'typeorm-ours': {
    title: 'TypeORM on replicated-db',
    load: async () => (await import('./typeorm.js')).openModelOnOurs,
  },
  'ours-redis': {
    title: 'replicated-db with Redis',
    needsRedis: true,
    load: oursWith(({ redisUrl }) => ({ redis: redisUrl })),
  },
  'ours-least-connection': { title: 'replicated-db', load: oursWith(() => LEAST_CONNECTION) },
  'ours-least-connection-redis': {
    title: 'replicated-db with Redis',
    needsRedis: true,
    load: oursWith(({ redisUrl }) => ({ ...LEAST_CONNECTION, redis: redisUrl })),
  },
  'ours-commit-log': {
    title: 'replicated-db with the commit log',
    load: async () => (await import('./ours.js')).openWithCommitLog,
  },
} satisfies Record<string, Entry>;

export type ContenderName = keyof typeof ENTRIES;

export const CONTENDERS: Record<ContenderName, Entry> = ENTRIES;
export const CONTENDER_NAMES = Object.keys(ENTRIES) as ContenderName[];

export function runsOn(name: ContenderName, engine: Engine): boolean {
  return (CONTENDERS[name].only ?? engine) === engine;
}
