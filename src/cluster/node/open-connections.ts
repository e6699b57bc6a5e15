import { nowMs } from '../../base/clock.js';
import type { Connection } from '../../engines/connection.js';

/** The pooled connections of one node, whoever holds them. They are evidence of what lives behind its address. */
export class OpenConnections {
  readonly #seen = new Map<Connection, { bytesRead: number; heardAtMs: number }>();

  add(connection: Connection): void {
    this.to();
    this.#seen.set(connection, { bytesRead: connection.socket.bytesRead, heardAtMs: nowMs() });
  }

  /** Those that reached one server, or without `serverId` all. */
  to(serverId?: string): Connection[] {
    for (const connection of this.#seen.keys()) if (connection.dead) this.#seen.delete(connection);
    return [...this.#seen.keys()].filter((connection) => (serverId ?? connection.serverId) === connection.serverId);
  }

  /**
   * When one of them last received anything, the rows of a long result included. Bytes are dated to the call that
   * first finds them, which keeps this off the path of a query.
   */
  heardAtMs(serverId?: string): number {
    let latestMs = Number.NEGATIVE_INFINITY;
    for (const connection of this.to(serverId)) {
      const seen = this.#seen.get(connection);
      if (!seen) continue;
      const { bytesRead } = connection.socket;
      if (bytesRead > seen.bytesRead) Object.assign(seen, { bytesRead, heardAtMs: nowMs() });
      latestMs = Math.max(latestMs, seen.heardAtMs);
    }
    return latestMs;
  }
}
