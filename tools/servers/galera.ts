import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ADMIN, APP, DATABASE } from './accounts.js';
import { buildCached } from './host/cache.js';
import { findLibrary, findProgram } from './host/find-programs.js';
import { copyFolder, giveToServerUser } from './host/folders.js';
import { LOOPBACK, type PortReservation, reservePort } from './host/ports.js';
import { BINARY_LOG_OPTIONS, type MySqlFlavor } from './mysql/flavor.js';
import { MARIADB, STORAGE_OPTIONS } from './mysql/mariadb.js';
import { type NodeAddress, Server } from './server.js';
import { waitFor } from './wait-for.js';

const NODE_COUNT = 3;
const HISTORY_ID = '5e1f0c3a-0000-11f1-8000-000000000001';
const FORMING = { timeoutMs: 60_000 };

export interface GaleraOptions {
  /** Each node then numbers its GTIDs by itself, as with MariaDB's default `wsrep_gtid_mode = OFF`. */
  binaryLog?: boolean;
}

interface GroupPorts {
  group: PortReservation;
  transfer: PortReservation;
}

/** Nodes that all start from one saved state get what they missed from a peer's cache, and need no full transfer. */
async function template(): Promise<string> {
  const plain = await MARIADB.template();
  const state = `# GALERA saved state\nversion: 2.1\nuuid: ${HISTORY_ID}\nseqno: 0\nsafe_to_bootstrap: 1\n`;
  const folder = await buildCached('galera-template', [plain, state], async (draft) => {
    await copyFolder(plain, join(draft, 'data'));
    await writeFile(join(draft, 'data/grastate.dat'), state);
    await giveToServerUser(draft);
  });
  return join(folder, 'data');
}

function flavorOf(own: GroupPorts, peers: GroupPorts[], binaryLog: boolean): MySqlFlavor {
  const providerOptions = [
    `gmcast.listen_addr=tcp://${LOOPBACK}:${own.group.port}`,
    `ist.recv_addr=${LOOPBACK}:${own.transfer.port}`,
    `ist.recv_bind=${LOOPBACK}:${own.transfer.port}`,
    'gcache.size=16M',
    'pc.recovery=false',
    'evs.suspect_timeout=PT3S',
    'evs.inactive_timeout=PT6S',
  ];
  const command: MySqlFlavor['command'] = async () => ({
    program: await findProgram('mariadbd'),
    options: [
      ...STORAGE_OPTIONS,
      ...(binaryLog ? BINARY_LOG_OPTIONS : []),
      '--innodb-autoinc-lock-mode=2',
      '--wsrep-on=ON',
      `--wsrep-provider=${await findLibrary('libgalera_smm.so')}`,
      // Of the methods, only this one opens no port of its own.
      '--wsrep-sst-method=mysqldump',
      `--wsrep-sst-auth=${ADMIN.user}:${ADMIN.password}`,
      `--wsrep-start-position=${HISTORY_ID}:0`,
      `--wsrep-cluster-address=gcomm://${peers.map(({ group }) => `${LOOPBACK}:${group.port}`).join(',')}`,
      `--wsrep-node-address=${LOOPBACK}:${own.group.port}`,
      `--wsrep-provider-options=${providerOptions.join(';')}`,
    ],
  });
  return { ...MARIADB, template, command };
}

/** Three MariaDB nodes that all take writes. A node that was killed cannot be started again. */
export class Galera {
  readonly engine = 'mysql';
  /** A SQL expression by which a server tells its own name. */
  readonly nodeSql = '@@report_host';
  /** Named `node1`, `node2` and `node3`. */
  readonly servers: Server[];
  readonly #ports: GroupPorts[];
  readonly #isolated = new Set<Server>();

  constructor(servers: Server[], ports: GroupPorts[]) {
    this.servers = servers;
    this.#ports = ports;
  }

  /** Options for `new ReplicatedDatabase`, with every node under `write`. Overrides replace whole keys. */
  config<const Overrides extends object = object>(overrides?: Overrides) {
    const write: NodeAddress[] = this.servers.map(({ node }) => ({ ...node }));
    return { dialect: this.engine, ...APP, database: DATABASE, replication: { write }, ...overrides } as const;
  }

  /** Cuts a node off from its peers, and waits until it has lost the quorum and they have gone on without it. */
  async isolate(server: Server): Promise<void> {
    this.#isolated.add(server);
    await server.admin("SET GLOBAL wsrep_provider_options = 'gmcast.isolate=1'");
    await waitFor(async () => (await statusOf(server)).wsrep_ready === 'OFF', FORMING);
    await this.synced();
  }

  /** Waits until the nodes that are neither killed nor cut off form one group, each with all of its commits. */
  async synced(): Promise<void> {
    const members = this.servers.filter((server) => server.running && !this.#isolated.has(server));
    const isSynced = async (server: Server): Promise<boolean> => {
      const status = await statusOf(server);
      return status.wsrep_local_state_comment === 'Synced' && Number(status.wsrep_cluster_size) === members.length;
    };
    for (const server of members) await waitFor(() => isSynced(server), { ...FORMING, what: `${server.name} to sync` });
    for (const server of members) await server.admin('SET wsrep_sync_wait = 1; SELECT 1');
  }

  /** Heals the hops, and lets isolated nodes join again. */
  async heal(): Promise<void> {
    for (const server of this.servers) server.hop.heal();
    for (const server of this.#isolated) await server.admin("SET GLOBAL wsrep_provider_options = 'gmcast.isolate=0'");
    this.#isolated.clear();
    await this.synced();
  }

  async stop(): Promise<void> {
    await Promise.all(this.servers.map((server) => server.stop()));
    for (const reservation of this.#ports.flatMap(({ group, transfer }) => [group, transfer])) reservation.release();
  }
}

async function statusOf(server: Server): Promise<Record<string, string>> {
  const rows = await server.admin<{ Variable_name: string; Value: string }>("SHOW GLOBAL STATUS LIKE 'wsrep%'");
  return Object.fromEntries(rows.map((row) => [row.Variable_name, row.Value]));
}

export async function startGalera({ binaryLog = false }: GaleraOptions = {}): Promise<Galera> {
  const ports: GroupPorts[] = [];
  const servers: Server[] = [];
  for (let number = 1; number <= NODE_COUNT; number++) {
    const own = { group: await reservePort(), transfer: await reservePort() };
    // With no peers to look for, the first node founds the group.
    const flavor = flavorOf(own, [...ports], binaryLog);
    ports.push(own);
    servers.push(await Server.reserve({ engine: 'mysql', name: `node${number}`, tls: undefined, hop: true, flavor }));
  }
  const galera = new Galera(servers, ports);
  try {
    for (const server of servers) {
      await server.startEmpty('primary');
      await galera.synced();
    }
    await servers[0]?.seed();
    await galera.synced();
    return galera;
  } catch (error) {
    await galera.stop();
    throw error;
  }
}
