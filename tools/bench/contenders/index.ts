import type { Engine } from '../../servers/index.js';
import type { Open } from './contender.js';

interface Entry {
  title: string;
  only?: Engine;
  /** On demand, so that a process holds one contender's code. */
  load(): Promise<Open>;
}

const ENTRIES = {
  ours: { title: 'replicated-db', load: async () => (await import('./ours.js')).openOurs },
  bare: { title: 'Bare pools', load: async () => (await import('./bare.js')).openBare },
  prepared: { title: 'Bare pools, prepared', load: async () => (await import('./bare.js')).openPrepared },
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
} satisfies Record<string, Entry>;

export type ContenderName = keyof typeof ENTRIES;

export const CONTENDERS: Record<ContenderName, Entry> = ENTRIES;
export const CONTENDER_NAMES = Object.keys(ENTRIES) as ContenderName[];

export function runsOn(name: ContenderName, engine: Engine): boolean {
  return (CONTENDERS[name].only ?? engine) === engine;
}
