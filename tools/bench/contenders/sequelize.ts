import { DataTypes, type Options, QueryTypes, Sequelize } from 'sequelize';
import type { ClusterConfig } from '../../servers/index.js';
import { CONNECTIONS, type Contender, type Endpoint, endpoints, type Open, type Row } from './contender.js';

const login = ({ user, ...rest }: Endpoint) => ({ ...rest, username: user });

function connect({ dialect, replication }: ClusterConfig, options: Options): Sequelize {
  // Its replicas share one pool.
  return new Sequelize({ dialect, logging: false, pool: { max: CONNECTIONS * replication.read.length }, ...options });
}

function withOwnReplication(config: ClusterConfig): Sequelize {
  const { primary, replicas } = endpoints(config);
  return connect(config, { replication: { write: login(primary), read: replicas.map(login) } });
}

function withRawSql(sequelize: Sequelize): Contender {
  const valuesKey = sequelize.getDialect() === 'postgres' ? 'bind' : 'replacements';
  return {
    read: ({ sql }, values) => sequelize.query<Row>(sql, { type: QueryTypes.SELECT, [valuesKey]: values }),
    write: async (sql, values) => (await sequelize.query(sql, { type: QueryTypes.INSERT, [valuesKey]: values }))[1],
  };
}

/** It reads only `items`. */
function withModel(sequelize: Sequelize): Contender {
  const columns = { id: { type: DataTypes.INTEGER, primaryKey: true }, name: DataTypes.TEXT };
  const Item = sequelize.define('items', columns, { timestamps: false });
  return { ...withRawSql(sequelize), read: async (_, [id]) => [(await Item.findByPk(id as number))?.get()] };
}

export const openSequelize: Open = ({ config }) => withRawSql(withOwnReplication(config));

export const openModel: Open = ({ config }) => withModel(withOwnReplication(config));

export const openModelOnOurs: Open = async (setup) => {
  const dialectModule = await (await import('./ours.js')).openStandInDriver(setup);
  return withModel(connect(setup.config, { ...login(endpoints(setup.config).primary), dialectModule }));
};
