import { DataTypes, Sequelize, Transaction } from 'sequelize';

export function openSequelize({ engine, driver, login: { user, ...login } }) {
  const sequelize = new Sequelize({
    dialect: engine,
    dialectModule: driver(),
    ...login,
    username: user,
    timezone: '+05:30',
    logging: false,
    define: { timestamps: false, freezeTableName: true },
  });
  const columns = () => ({
    id: { type: DataTypes.INTEGER, primaryKey: true, autoIncrement: true },
    label: DataTypes.TEXT,
    at: DataTypes.DATE(3),
    big: DataTypes.BIGINT,
    price: DataTypes.DECIMAL(30, 4),
    doc: DataTypes.JSON,
  });
  const Thing = sequelize.define('sequelize_things', columns());
  const Place = sequelize.define('place', { node: { type: DataTypes.TEXT, primaryKey: true } });
  const on = (transaction) => ({
    insert: ({ big, ...thing }) => Thing.create({ ...thing, big: String(big) }, { transaction }),
    find: async (label) => (await Thing.findOne({ where: { label }, transaction }))?.get(),
    node: async () => (await Place.findOne({ transaction })).node,
    rows: (text) => sequelize.query(text, { type: 'SELECT', transaction }),
    nested: (body) => sequelize.transaction({ transaction }, (inner) => body(on(inner))),
  });
  const isolationLevel = Transaction.ISOLATION_LEVELS.SERIALIZABLE;
  return {
    ...on(undefined),
    Thing,
    migrate: () => sequelize.getQueryInterface().createTable('sequelize_things', columns()),
    serializable: (body) => sequelize.transaction({ isolationLevel }, (transaction) => body(on(transaction))),
    close: () => sequelize.close(),
  };
}
