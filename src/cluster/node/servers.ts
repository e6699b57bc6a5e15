import type { Position } from '../../engines/position.js';
import type { Positions, Report } from '../../engines/report.js';
import { isHalted } from '../state/lag-meter.js';

/** What was last learned of one server behind a node's address. */
export class Server {
  report: Report;
  /** When `report` was asked for. */
  askedAtMs: number;
  positions: Positions;
  /** When it was first found not to replicate; -Infinity if it never did. */
  haltedAtMs: number | undefined;
  lagMs: number | undefined;
  lagging = false;
  /** It is a primary, by this address or another. */
  isPrimary = false;
  /** It cannot do this node's work: deposed, detached, or read-only behind a primary's address. */
  unfit = false;
  /** Set while it answers nothing, although the address leads to another server that does. */
  silentSinceMs: number | undefined;

  constructor(report: Report, askedAtMs: number) {
    this.report = this.positions = report;
    this.askedAtMs = askedAtMs;
    this.haltedAtMs = isHalted(report) ? Number.NEGATIVE_INFINITY : undefined;
  }

  /** What it is known to have applied. */
  get position(): Position | undefined {
    return this.isPrimary ? this.positions.written : this.positions.applied;
  }

  get silent(): boolean {
    return this.silentSinceMs !== undefined;
  }

  get usable(): boolean {
    return !this.lagging && !this.unfit && !this.silent;
  }
}

/** The servers that one address has been found to lead to, by the `serverId` of their connections. */
export class Servers {
  /** Two have been alive at once, so what the node's probe shows need not hold for a pooled connection. */
  several = false;
  /** More than one replica behind it can serve at present. */
  balanced = false;
  readonly #byId = new Map<string, Server>();

  get(serverId: string | undefined): Server | undefined {
    return serverId === undefined ? undefined : this.#byId.get(serverId);
  }

  all(): Server[] {
    return [...this.#byId.values()];
  }

  record(report: Report, askedAtMs: number): Server {
    const server = this.#byId.get(report.serverId) ?? new Server(report, askedAtMs);
    this.#byId.set(report.serverId, server);
    server.silentSinceMs = undefined;
    if (askedAtMs <= server.askedAtMs) return server;
    server.report = server.positions = report;
    server.askedAtMs = askedAtMs;
    server.haltedAtMs = isHalted(report) ? (server.haltedAtMs ?? askedAtMs) : undefined;
    return server;
  }

  forget(serverId: string): void {
    this.#byId.delete(serverId);
  }

  clear(): void {
    this.#byId.clear();
    this.balanced = false;
  }
}
