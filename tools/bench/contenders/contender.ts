import type { ReplicatedDatabase, ReplicatedDatabaseOptions } from 'replicated-db';
import type { ClusterConfig } from '../../servers/index.js';

export type Row = Record<string, unknown>;

/** For each node, whoever connects to it. It is also this library's default. */
export const CONNECTIONS = 10;

export interface Setup {
  config: ClusterConfig;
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

/** Its process ends without closing it. */
export interface Contender extends Statements {
  transaction?(body: (tx: Statements) => Promise<void>): Promise<void>;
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

/** Writes and transactions go to the primary, and reads to the replicas in turn. */
export function splitByHand(config: ClusterConfig, connect: (endpoint: Endpoint) => Contender): Contender {
  const { primary, replicas } = endpoints(config);
  const nextReplica = inTurn(replicas.map(connect));
  return { ...connect(primary), read: (lookup, values) => nextReplica().read(lookup, values) };
}
