import { nowMs } from '../base/clock.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Node } from '../cluster/node/node.js';
import type { Connection, TextRow } from '../engines/connection.js';
import { comparable } from '../engines/position.js';
import type { Report } from '../engines/report.js';
import { type RequiredWrites, satisfies } from './required-writes.js';
import { PROOF_PAUSE_MS } from './time-limits.js';
import type { WritePosition } from './write-tracker.js';

/** After a read has needed a position, so many writes bring theirs along. Writes that nobody reads after pay nothing. */
const WRITES_TO_PLACE = 8;
const FAILURES_TO_PAUSE = 3;
/** For a server that tells no position: whatever it answers proves nothing. */
const NO_QUESTION = 'SELECT 1';

/** Positions that travel on a caller's own connection: the primary's behind a write, a replica's ahead of a read. */
export class ConnectionProofs {
  readonly #cluster: Cluster;
  readonly #failures = new WeakMap<Node, { count: number; atMs: number }>();
  #writesToPlace = 0;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  expectReadsAfterWrites(): void {
    this.#writesToPlace = WRITES_TO_PLACE;
  }

  /** What to ask behind a write on this connection, if anything. */
  sqlAfterWrite(node: Node, connection: Connection): string | undefined {
    if (this.#writesToPlace === 0 || !connection.canPipeline || this.#cluster.view.replicas.size === 0)
      return undefined;
    if (!isProbedServer(node, connection)) return undefined;
    this.#writesToPlace--;
    return node.health.report?.positionQuery?.writtenSql;
  }

  readWritePosition(node: Node, rows: readonly TextRow[], askedAtMs: number): WritePosition | undefined {
    const positions = node.health.report?.positionQuery?.read(rows);
    if (!positions?.written) return undefined;
    if (askedAtMs > node.positions.askedAtMs) node.positions.record(positions, askedAtMs);
    return { position: positions.written, askedAtMs };
  }

  /**
   * Whether a node that is not known to have the writes is worth asking on the read's own connection. `inOneFlight` says
   * that it would cost the read no round trip. Behind an address of several servers there is no other way.
   */
  mayHave(required: RequiredWrites, node: Node, inOneFlight: boolean): boolean {
    const { position, tracker } = required;
    if (node.servers.several && node.servers.all().some((server) => satisfies(server.position, required))) return true;
    if (!position || tracker.waitedInVain || !inOneFlight) return false;
    const failures = this.#failures.get(node);
    if (failures && failures.count >= FAILURES_TO_PAUSE && nowMs() - failures.atMs < PROOF_PAUSE_MS) return false;
    return node.position !== undefined && comparable(node.position, position);
  }

  /** What to ask ahead of the read; undefined if this connection's server is known to have the writes. */
  proofSql(required: RequiredWrites, node: Node, connection: Connection): string | undefined {
    const probed = isProbedServer(node, connection);
    if (probed && satisfies(node.position, required)) return undefined;
    const server = node.servers.get(connection.serverId);
    if (!probed && satisfies(server?.position, required)) return undefined;
    const query = reportOf(node, connection)?.positionQuery;
    return (isPrimaryServer(node, connection) ? query?.writtenSql : query?.appliedSql) ?? NO_QUESTION;
  }

  /** `rows` is undefined if the question failed. What it tells is kept for later reads. */
  readProof(
    required: RequiredWrites,
    node: Node,
    connection: Connection,
    rows: readonly TextRow[] | undefined,
    askedAtMs: number,
  ): boolean {
    const positions = rows && reportOf(node, connection)?.positionQuery?.read(rows);
    const position = isPrimaryServer(node, connection) ? positions?.written : positions?.applied;
    if (positions && position) {
      const server = node.servers.get(connection.serverId);
      if (server) server.positions = positions;
      if (isProbedServer(node, connection) && askedAtMs > node.positions.askedAtMs)
        node.positions.record(positions, askedAtMs);
    }
    const proven = position !== undefined && satisfies(position, required);
    if (proven) this.#failures.delete(node);
    else this.#failures.set(node, { count: (this.#failures.get(node)?.count ?? 0) + 1, atMs: nowMs() });
    return proven;
  }
}

/** Behind a pooler a connection's id is only that of the server which answered at its login. */
function isProbedServer({ health, servers }: Node, { serverId, backendId }: Connection): boolean {
  return serverId === health.report?.serverId || (backendId === undefined && !servers.several);
}

function reportOf(node: Node, connection: Connection): Report | undefined {
  return isProbedServer(node, connection) ? node.health.report : node.servers.get(connection.serverId)?.report;
}

function isPrimaryServer(node: Node, connection: Connection): boolean {
  if (isProbedServer(node, connection)) return node.isPrimary || node.twinOfPrimary;
  return node.servers.get(connection.serverId)?.isPrimary === true;
}
