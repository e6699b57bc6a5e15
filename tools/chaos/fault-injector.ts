import { setTimeout as sleep } from 'node:timers/promises';
import { type Cluster, type Server, waitFor } from '../servers/index.js';
import type { Fault, FaultKind, History } from './history.js';
import type { Episode, PlannedFault, PlannedPromotion } from './schedule.js';
import { type RowUnion, readWrittenRows } from './written-rows.js';

type Action = (server: Server) => unknown;

const DELAY_MS = 80;
const SUCCESSOR_BEHIND_MS = 300;
/** How long the other replica stays on the old history, and how long the old primary is back before its rebuild. */
const REJOIN_DELAY_MS = 800;
const FOLLOW_TIMEOUT_MS = 15_000;

const healHop: Action = (server) => server.hop.heal();

const FAULTS: Record<FaultKind, [begin: Action, end: Action]> = {
  kill: [(server) => server.kill(), (server) => server.start()],
  cut: [(server) => server.hop.cut(), healHop],
  freeze: [(server) => server.hop.freeze(), healHop],
  'drop-replies': [(server) => server.hop.dropReplies(), healHop],
  delay: [(server) => server.hop.delay(DELAY_MS), healHop],
  pause: [(server) => server.pauseReplay(), (server) => server.resumeReplay()],
  disconnect: [(server) => server.disconnectReplication(), (server) => server.reconnectReplication()],
  writable: [(server) => server.setReadOnly(false), (server) => server.setReadOnly(true)],
};

const DEPARTURES: Record<PlannedPromotion['style'], [leave: Action, comeBack?: Action]> = {
  crash: FAULTS.kill,
  partition: FAULTS.cut,
  switchover: [(server) => server.setReadOnly(true)],
};

/** PostgreSQL does this as part of a promotion. MariaDB would discard the rest of its relay log. */
async function applyAllReceived(replica: Server): Promise<void> {
  if (replica.engine === 'postgres') return;
  await replica.disconnectReplication();
  const [status] = await replica.admin('SHOW SLAVE STATUS');
  await replica.admin('SELECT MASTER_GTID_WAIT(?)', [status?.Gtid_IO_Pos]);
}

/** Carries out a schedule on a cluster, and records what it did. */
export class FaultInjector {
  primary: Server;
  readonly #cluster: Cluster;
  readonly #history: History;
  readonly #rowsEverSeen: RowUnion;
  readonly #isFollowed: (name: string) => Promise<boolean>;

  constructor(
    cluster: Cluster,
    history: History,
    rowsEverSeen: RowUnion,
    isFollowed: (name: string) => Promise<boolean>,
  ) {
    this.primary = cluster.primary;
    this.#cluster = cluster;
    this.#history = history;
    this.#rowsEverSeen = rowsEverSeen;
    this.#isFollowed = isFollowed;
  }

  async run(episode: Episode): Promise<void> {
    await sleep(episode.pauseMs);
    const byRole = [this.primary, ...this.#cluster.servers.filter((server) => server !== this.primary)];
    if ('promotion' in episode) await this.#promote(episode.promotion, byRole[episode.promotion.successor] as Server);
    else await Promise.all(episode.faults.map((fault) => this.#inject(fault, byRole[fault.nodeIndex] as Server)));
  }

  async #inject({ kind, afterMs, forMs }: PlannedFault, server: Server): Promise<void> {
    const [begin, end] = FAULTS[kind];
    await sleep(afterMs);
    const ended = this.#record(kind, server);
    await begin(server);
    await sleep(forMs);
    await end(server);
    if (kind === 'kill') await this.#keepSynchronous(server);
    ended();
  }

  async #promote({ style, successorBehind }: PlannedPromotion, successor: Server): Promise<void> {
    const old = this.primary;
    const otherReplica = this.#cluster.servers.find((server) => server !== old && server !== successor) as Server;
    const [leave, comeBack] = DEPARTURES[style];
    // However far behind an earlier fault has left it, the successor must have the tables and most of the data.
    await successor.caughtUp();
    if (this.#history.exactlyOnce) {
      // An operator promotes the standby that has the most. This makes sure that the successor is that one.
      await otherReplica.disconnectReplication();
      await successor.caughtUp();
    } else if (successorBehind) {
      await successor.disconnectReplication();
      await sleep(SUCCESSOR_BEHIND_MS);
    }
    const oldHandedOver = this.#record('handover', old);
    await leave(old);
    if (style === 'switchover') await successor.caughtUp();
    else if (this.#history.exactlyOnce) await applyAllReceived(successor);

    const successorTookOver = this.#record('handover', successor);
    const startMs = performance.now();
    await successor.promote();
    const endMs = performance.now();
    successorTookOver();
    await this.#keepSynchronous(successor);
    this.primary = successor;
    const followed = await waitFor(() => this.#isFollowed(successor.name), { timeoutMs: FOLLOW_TIMEOUT_MS }).catch(
      () => false,
    );
    this.#history.promotions.push({ from: old.name, to: successor.name, startMs, endMs, followed });
    const oldRejoined = this.#record('deposed', old);
    oldHandedOver();

    await sleep(REJOIN_DELAY_MS);
    await Promise.all([this.#repoint(otherReplica), comeBack?.(old)]);
    await sleep(REJOIN_DELAY_MS);
    await this.#repoint(old);
    oldRejoined();
  }

  /** Clients are kept away meanwhile, as a server that is being rebuilt has no tables at first. */
  async #repoint(server: Server): Promise<void> {
    const ended = this.#record('cut', server);
    server.hop.cut();
    this.#rowsEverSeen.add(await readWrittenRows(server));
    await server.follow(this.primary);
    await this.#keepSynchronous(server);
    server.hop.heal();
    ended();
  }

  /** The setting depends on the role, and MariaDB forgets it in a restart. */
  async #keepSynchronous(server: Server): Promise<void> {
    if (!this.#history.exactlyOnce) return;
    await server.setSynchronous(true);
    if (server.engine === 'postgres' || !server.source) return;
    // A receiver reads the setting when it starts, so one that is still trying to connect has missed it.
    await server.disconnectReplication();
    await server.reconnectReplication();
  }

  /** Returns the function that records its end. */
  #record(kind: Fault['kind'], server: Server): () => void {
    const fault = { kind, node: server.name, startMs: performance.now(), endMs: Number.MAX_VALUE };
    this.#history.faults.push(fault);
    return () => {
      fault.endMs = performance.now();
    };
  }
}
