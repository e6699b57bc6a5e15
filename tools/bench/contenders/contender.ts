import type { ReplicatedDatabase, ReplicatedDatabaseOptions } from 'replicated-db';
import type { ClusterConfig } from '../../servers/index.js';

export type Row = Record<string, unknown>;

/** For each node, whoever connects to it. It is also this library's default. */
export const CONNECTIONS = 10;

export interface Setup {
  config: ClusterConfig;
  redisUrl?: string | undefined;
  /** For this library only. */
  options?: Partial<ReplicatedDatabaseOptions>;
}

/** A read of one row by its id, as text and, for query builders, in parts. */
export interface Lookup {
  sql: string;
  table: string;
  /** SQL expressions by their alias. */
  columns: Record<string, string>;
}

export interface Statements {
  read(lookup: Lookup, values: unknown[]): Promise<Row[]>;
  /** Gives the count of rows changed. */
  write(sql: string, values: unknown[]): Promise<number>;
}

export type Body = (on: Statements) => Promise<void>;

/** Its process may end without closing it. */
export interface Contender extends Statements {
  /** A read that must see its caller's write. */
  readLatest?: Statements['read'];
  transaction?(body: Body): Promise<void>;
  readOnlyTransaction?(body: Body): Promise<void>;
  /** Reads under a setting that no other caller may get. */
  withSetting?(sql: { set: string; reset: string }, body: Body): Promise<void>;
  close?(): Promise<void>;
  session?(body: () => Promise<void>): Promise<void>;
  db?: ReplicatedDatabase;
}

export type Open = (setup: Setup) => Contender | Promise<Contender>;

/** Each node as the drivers take it. */
export function endpoints({ user, password, database, replication }: ClusterConfig) {
  const endpoint = ({ host, port }: { host: string; port: number }) => ({ host, port, user, password, database });
  return { primary: endpoint(replication.write), replicas: replication.read.map(endpoint) };
}

export type Endpoint = ReturnType<typeof endpoints>['primary'];

export function inTurn<T>(items: T[]): () => T {
  let turn = 0;
  return () => items[turn++ % items.length] as T;
}

/** What writes or must see a write goes to the primary, and the rest to the replicas in turn. */
export function splitByHand(config: ClusterConfig, connect: (endpoint: Endpoint) => Contender): Contender {
  const nodes = endpoints(config);
  const primary = connect(nodes.primary);
  const nextReplica = inTurn(nodes.replicas.map(connect));
  return {
    ...primary,
    read: (lookup, values) => nextReplica().read(lookup, values),
    readLatest: primary.read,
    readOnlyTransaction: (body) => need(nextReplica(), 'readOnlyTransaction')(body),
    withSetting: (sql, body) => need(nextReplica(), 'withSetting')(sql, body),
  };
}

export function need<Key extends keyof Contender>(contender: Contender, key: Key): NonNullable<Contender[Key]> {
  const method = contender[key];
  if (!method) throw new Error(`This contender has no ${key}`);
  return method;
}
