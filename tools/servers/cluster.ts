import { APP, DATABASE } from './accounts.js';
import { certificates } from './certificates.js';
import type { Engine } from './instance.js';
import { MARIADB } from './mysql/mariadb.js';
import { MYSQL_57, MYSQL_57_WITHOUT_GTIDS } from './mysql/mysql57.js';
import { type NodeAddress, Server } from './server.js';

const NODE_SQL: Record<Engine, string> = { postgres: "current_setting('cluster_name')", mysql: '@@report_host' };

const FLAVORS = { mariadb: MARIADB, 'mysql-5.7': MYSQL_57, 'mysql-5.7-without-gtids': MYSQL_57_WITHOUT_GTIDS };

export type Flavor = keyof typeof FLAVORS;

/** Lets any test of the engine `mysql` be tried on another server. */
const DEFAULT_FLAVOR = (process.env.REPLICATED_DB_MYSQL_FLAVOR ?? 'mariadb') as Flavor;

export interface ClusterOptions {
  /** Which server stands for the engine `mysql`. */
  flavor?: Flavor;
  replicas?: number;
  /** Servers offer TLS, without requiring it. */
  tls?: boolean;
  /** Without hops, clients connect straight to the servers, as a benchmark should. */
  hops?: boolean;
}

export interface ClusterConfig {
  dialect: Engine;
  user: string;
  password: string;
  database: string;
  replication: { write: NodeAddress; read: NodeAddress[] };
}

/** A primary and its replicas. `primary` and `replicas` name the roles at the start, whatever is promoted later. */
export class Cluster {
  readonly engine: Engine;
  readonly primary: Server;
  readonly replicas: Server[];
  readonly servers: Server[];
  /** A SQL expression by which a server tells its own name. */
  readonly nodeSql: string;
  readonly #ca: string | undefined;
  readonly #hops: boolean;
  #synchronous = false;

  constructor(primary: Server, replicas: Server[], ca: string | undefined) {
    this.engine = primary.engine;
    this.primary = primary;
    this.replicas = replicas;
    this.servers = [primary, ...replicas];
    this.nodeSql = NODE_SQL[this.engine];
    this.#ca = ca;
    this.#hops = primary.port !== primary.directPort;
  }

  /** The PEM of the CA that signed the servers' certificate. */
  get ca(): string {
    if (!this.#ca) throw new Error('This cluster has no CA: start it with tls: true');
    return this.#ca;
  }

  /** Options for `new ReplicatedDatabase`. Overrides replace whole keys. */
  config<const Overrides extends object = object>(
    overrides?: Overrides,
  ): Omit<ClusterConfig, keyof Overrides> & Overrides {
    const config: ClusterConfig = {
      dialect: this.engine,
      ...APP,
      database: DATABASE,
      replication: { write: { ...this.primary.node }, read: this.replicas.map(({ node }) => ({ ...node })) },
    };
    return { ...config, ...(overrides as Overrides) };
  }

  /** Waits until the replicas have applied every commit so far. Killed, paused and disconnected ones are left out. */
  caughtUp(): Promise<void> {
    return settle(this.servers.map((server) => server.caughtUp()));
  }

  /**
   * Makes each commit on `primary` wait until a replica has received it (semi-synchronous replication, on MySQL).
   * With every replica disconnected, commits hang. MySQL forgets this when a server restarts.
   */
  async setSynchronous(synchronous = true): Promise<void> {
    this.#synchronous = synchronous;
    await this.primary.setSynchronous(synchronous);
    await settle(this.replicas.map((replica) => replica.setSynchronous(synchronous)));
    if (synchronous) await this.caughtUp();
  }

  /** Ends every fault. What an operator did stays: promotions, read-only switches and retargeted hops. */
  async heal(): Promise<void> {
    await settle(this.servers.map((server) => server.heal()));
    await this.caughtUp();
  }

  /** Heals, and also undoes what an operator did. Data stays as `primary` has it. */
  async reset(): Promise<void> {
    const { primary, replicas, servers } = this;
    await settle(servers.map((server) => server.heal()));
    if (this.#synchronous) await this.setSynchronous(false);
    if (this.#hops) for (const server of servers) server.hop.retarget(server.directPort);
    if (primary.source || replicas.some((replica) => replica.source !== primary)) {
      await primary.caughtUp();
      if (primary.source) await primary.promote();
      await settle(replicas.map((replica) => replica.rebuild(primary)));
    }
    // A standby is read-only by nature, and must not stay so once promoted.
    await settle(servers.map((server) => server.setReadOnly(server !== primary && this.engine === 'mysql')));
    await this.caughtUp();
  }

  stop(): Promise<void> {
    return settle(this.servers.map((server) => server.stop()));
  }
}

/** Like `Promise.all`, but nothing is still under way when it rejects. */
async function settle(work: Promise<unknown>[]): Promise<void> {
  await Promise.allSettled(work);
  await Promise.all(work);
}

export async function startCluster(
  engine: Engine,
  { replicas = 2, tls = false, hops = true, flavor = DEFAULT_FLAVOR }: ClusterOptions = {},
): Promise<Cluster> {
  if (!Object.hasOwn(FLAVORS, flavor))
    throw new Error(`Unknown flavor ${flavor}: use ${Object.keys(FLAVORS).join(', ')}`);
  const files = tls ? await certificates() : undefined;
  const reserve = (name: string): Promise<Server> =>
    Server.reserve({ engine, name, tls: files, hop: hops, flavor: FLAVORS[flavor] });
  const cluster = new Cluster(
    await reserve('primary'),
    await Promise.all(Array.from({ length: replicas }, (_, index) => reserve(`replica${index + 1}`))),
    files?.ca,
  );
  try {
    const primary = cluster.primary.rebuild().then(() => cluster.primary);
    await settle([primary, ...cluster.replicas.map((replica) => replica.rebuild(primary))]);
    return cluster;
  } catch (error) {
    await cluster.stop();
    throw error;
  }
}
