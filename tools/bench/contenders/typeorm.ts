import { DataSource } from 'typeorm';
import { CONNECTIONS, type Endpoint, endpoints, type Open } from './contender.js';

export const openTypeorm: Open = async ({ config }) => {
  const { primary, replicas } = endpoints(config);
  const node = ({ user, ...rest }: Endpoint) => ({ ...rest, username: user });
  const source = await new DataSource({
    type: config.dialect === 'postgres' ? 'postgres' : ('mariadb' as 'postgres'),
    poolSize: CONNECTIONS,
    replication: { master: node(primary), slaves: replicas.map(node) },
  }).initialize();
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
};
