import { QueryTypes, Sequelize } from 'sequelize';
import { CONNECTIONS, type Endpoint, endpoints, type Open, type Row } from './contender.js';

export const openSequelize: Open = ({ config }) => {
  const { primary, replicas } = endpoints(config);
  const node = ({ user, ...rest }: Endpoint) => ({ ...rest, username: user });
  const sequelize = new Sequelize({
    dialect: config.dialect,
    logging: false,
    replication: { write: node(primary), read: replicas.map(node) },
    // Its replicas share one pool.
    pool: { max: CONNECTIONS * replicas.length },
  });
  const valuesKey = config.dialect === 'postgres' ? 'bind' : 'replacements';
  return {
    read: ({ sql }, values) => sequelize.query<Row>(sql, { type: QueryTypes.SELECT, [valuesKey]: values }),
    write: async (sql, values) => (await sequelize.query(sql, { type: QueryTypes.INSERT, [valuesKey]: values }))[1],
  };
};
