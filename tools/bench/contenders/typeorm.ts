import { DataSource, EntitySchema } from 'typeorm';
import type { ClusterConfig } from '../../servers/index.js';
import { CONNECTIONS, type Contender, type Endpoint, endpoints, type Open } from './contender.js';

const Item = new EntitySchema<{ id: number; name: string }>({
  name: 'items',
  columns: { id: { type: 'int', primary: true }, name: { type: 'text' } },
});

const login = ({ user, ...rest }: Endpoint) => ({ ...rest, username: user });

function connect({ dialect }: ClusterConfig, options: object): Promise<DataSource> {
  const type = dialect === 'postgres' ? 'postgres' : ('mariadb' as 'postgres');
  return new DataSource({ type, entities: [Item], ...options }).initialize();
}

function withOwnReplication(config: ClusterConfig): Promise<DataSource> {
  const { primary, replicas } = endpoints(config);
  const replication = { master: login(primary), slaves: replicas.map(login) };
  return connect(config, { poolSize: CONNECTIONS, replication });
}

function withRawSql(source: DataSource): Contender {
  const run = async (mode: 'master' | 'slave', sql: string, values: unknown[]) => {
    const runner = source.createQueryRunner(mode);
    try {
      return await runner.query(sql, values, true);
    } finally {
      await runner.release();
    }
  };
  return {
    read: async ({ sql }, values) => (await run('slave', sql, values)).records,
    write: async (sql, values) => (await run('master', sql, values)).affected ?? 0,
  };
}

/** It reads only `items`. */
function withModel(source: DataSource): Contender {
  const items = source.getRepository(Item);
  return { ...withRawSql(source), read: async (_, [id]) => [{ ...(await items.findOneBy({ id: id as number })) }] };
}

export const openTypeorm: Open = async ({ config }) => withRawSql(await withOwnReplication(config));

export const openModel: Open = async ({ config }) => withModel(await withOwnReplication(config));

export const openModelOnOurs: Open = async (setup) => {
  const { primary, replicas } = endpoints(setup.config);
  const driver = await (await import('./ours.js')).openStandInDriver(setup);
  return withModel(await connect(setup.config, { ...login(primary), poolSize: CONNECTIONS * replicas.length, driver }));
};
