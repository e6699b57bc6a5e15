import { PrismaPg } from '@prisma/adapter-pg';
import { drizzle as drizzleOnMySql } from 'drizzle-orm/mysql2';
import { drizzle as drizzleOnPg } from 'drizzle-orm/node-postgres';
import { knex } from 'knex';
import { Kysely, MysqlDialect, PostgresDialect } from 'kysely';
import type { Pool as PromisePool } from 'mysql2/promise';
import type { Client, Pool } from 'pg';
import Cursor from 'pg-cursor';
import type { ReplicatedDatabase } from 'replicated-db';
import * as mysql from 'replicated-db/mysql2';
import * as pg from 'replicated-db/pg';
import { Sequelize } from 'sequelize';
import { DataSource } from 'typeorm';

declare const db: ReplicatedDatabase;

new Kysely({ dialect: new PostgresDialect({ pool: pg.createPool(db), cursor: Cursor }) });
new Kysely({ dialect: new MysqlDialect({ pool: mysql.createPool(db) }) });
drizzleOnPg(pg.createPool(db));
drizzleOnMySql(mysql.createPool(db));
drizzleOnMySql({ client: mysql.createPool(db).promise() });
knex({ client: 'pg', connectionPool: pg.createPool(db) });
knex({ client: 'mysql2', connectionPool: mysql.createPool(db) });
knex({ client: 'pg', connection: {} }).client.driver = pg.createDriver(db);
new DataSource({ type: 'postgres', driver: pg.createDriver(db) });
new DataSource({ type: 'mysql', driver: mysql.createDriver(db) });
new Sequelize({ dialect: 'postgres', dialectModule: pg.createDriver(db) });
new Sequelize({ dialect: 'mysql', dialectModule: mysql.createDriver(db) });
new PrismaPg(pg.createPool(db));

pg.createPool(db, { use: 'primary', driverOptions: { application_name: 'shop' } }) satisfies Pool;
new (pg.createDriver(db).Client)() satisfies Client;
mysql.createDriver(db).createPool({ timezone: 'Z' }).promise() satisfies PromisePool;

// @ts-expect-error: an option of the other driver
pg.createPool(db, { driverOptions: { dateStrings: true } });
// @ts-expect-error: the other driver's pool
new PostgresDialect({ pool: mysql.createPool(db) });
