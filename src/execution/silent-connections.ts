import type { Cluster } from '../cluster/cluster.js';
import type { Node } from '../cluster/node/node.js';
import type { Connection } from '../engines/connection.js';
import type { Engine } from '../engines/engine.js';
import type { Attempt } from './attempt.js';
import { SILENT_CONNECTION_MS } from './time-limits.js';

/** Between "not running" and the answer's arrival lies the network, so it must be said twice. */
const DENIALS_TO_GIVE_UP = 2;

interface Silence {
  readonly attempt: Attempt;
  readonly bytesRead: number;
  denials: number;
}

/**
 * Finds a connection that is black-holed on a healthy node, as after a NAT drop. Only the server can tell that from a
 * slow read, so it is asked, over the probe's connection, whether it is running anything there.
 */
export class SilentConnections {
  readonly #cluster: Cluster;
  readonly #engine: Engine;
  readonly #readRetries: number;
  readonly #asking = new Set<Node>();
  #silences = new Map<Connection, Silence>();
  #checkedAtAwakeMs = 0;

  constructor(cluster: Cluster, engine: Engine, readRetries: number) {
    this.#cluster = cluster;
    this.#engine = engine;
    this.#readRetries = readRetries;
  }

  check(attempts: readonly Attempt[], atAwakeMs: number): void {
    if (atAwakeMs - this.#checkedAtAwakeMs < SILENT_CONNECTION_MS / 2) return;
    this.#checkedAtAwakeMs = atAwakeMs;
    const earlier = this.#silences;
    const byNode = new Map<Node, Connection[]>();
    this.#silences = new Map();
    for (const attempt of attempts) {
      const { connection, node } = attempt;
      if (connection?.backendId === undefined || !this.#mayMove(attempt) || this.#silences.has(connection)) continue;
      const { bytesRead, writableLength } = connection.socket;
      const known = earlier.get(connection);
      const lasts = known?.attempt === attempt && known.bytesRead === bytesRead && writableLength === 0;
      this.#silences.set(connection, lasts ? known : { attempt, bytesRead, denials: 0 });
      const overdue = lasts && atAwakeMs - attempt.startedAtAwakeMs >= SILENT_CONNECTION_MS;
      if (overdue && !this.#asking.has(node)) byNode.set(node, [...(byNode.get(node) ?? []), connection]);
    }
    for (const [node, connections] of byNode) void this.#ask(node, connections);
  }

  /** A read that has no retry left is better off waiting. */
  #mayMove({ abandoned, sent, write, call, node }: Attempt): boolean {
    if (abandoned || node.health.suspect) return false;
    return !sent || (!write && (call.history?.charges ?? 0) < this.#readRetries);
  }

  async #ask(node: Node, connections: readonly Connection[]): Promise<void> {
    this.#asking.add(node);
    const serverIds = new Set(connections.map(({ serverId }) => serverId));
    const on = (serverId: string): Connection[] => connections.filter((each) => each.serverId === serverId);
    await Promise.all([...serverIds].map((serverId) => this.#askServer(node, serverId, on(serverId))));
    this.#asking.delete(node);
  }

  async #askServer(node: Node, serverId: string, connections: readonly Connection[]): Promise<void> {
    const silences = connections.map((connection) => [connection, this.#silences.get(connection) as Silence] as const);
    const sql = this.#engine.activitySql(connections.map(({ backendId }) => backendId as number));
    const rows = await this.#cluster.monitor(node).ask(serverId, sql);
    for (const [connection, silence] of rows ? silences : []) {
      const running = rows?.some((row) => Number(row.id) === connection.backendId && row.running !== '0');
      silence.denials = running ? 0 : silence.denials + 1;
      if (silence.denials >= DENIALS_TO_GIVE_UP) this.#giveUp(connection, silence);
    }
  }

  #giveUp(connection: Connection, { attempt, bytesRead }: Silence): void {
    if (attempt.connection !== connection || connection.socket.bytesRead !== bytesRead || !this.#mayMove(attempt))
      return;
    const error = new Error(
      `A connection to ${attempt.node.name} is silent, and the server is not running its statement`,
    );
    attempt.abandon('unanswered', error);
    connection.destroy(error);
    // Whatever dropped this one has probably dropped the idle ones too.
    attempt.node.retireConnections();
  }
}
