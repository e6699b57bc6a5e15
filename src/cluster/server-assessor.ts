import type { Settings } from '../config/settings.js';
import type { Connection } from '../engines/connection.js';
import type { Report } from '../engines/report.js';
import { WRITE_POOL } from '../routing/pool-names.js';
import type { Node } from './node/node.js';
import type { Server } from './node/servers.js';
import { isDeposedServer } from './state/deposed.js';
import { isLagging, LagMeter } from './state/lag-meter.js';
import { isDetachedCopy, serverKey } from './state/lineage.js';
import type { Observation } from './state/node-health.js';
import type { Roles } from './state/roles.js';

interface Assessment {
  readonly report: Report;
  readonly origin: unknown;
  readonly isPrimary: boolean;
  readonly usable: boolean;
}

/** Judges each server behind a node's address by itself, and keeps the node's connections on the good ones. */
export class ServerAssessor {
  readonly #settings: Settings;
  #lagMeter: LagMeter;
  readonly #last = new WeakMap<Server, Assessment>();

  constructor(settings: Settings) {
    this.#settings = settings;
    this.#lagMeter = new LagMeter(settings.health.intervalMs);
  }

  /** What was sampled before a long pause says nothing of the time since. */
  forgetSamples(): void {
    this.#lagMeter = new LagMeter(this.#settings.health.intervalMs);
  }

  /** Call it first, with the primary whose writes the replicas are measured against. */
  samplePrimary({ health: { report, answeredAtMs = 0 } }: Node): void {
    // A standby behind the primary's address has nothing to be measured against.
    if (report && (report.shipped || report.writable))
      this.#lagMeter.sample(serverKey(report), report.shipped, answeredAtMs);
  }

  /** Returns the node's own lag, which is that of its best server. */
  assess(node: Node, roles: Roles, primaryIds: ReadonlySet<string | undefined>): Observation {
    const servers = node.servers.all();
    const changed = servers.filter((server) => this.#assessServer(node, server, roles, primaryIds));
    if (servers.length > 1 && servers.some(({ usable }) => usable)) {
      for (const server of changed) this.#moveConnections(node, server);
    }
    node.servers.balanced = servers.filter(({ usable, isPrimary }) => usable && !isPrimary).length > 1;
    const live = servers.filter(({ silent, unfit, report }) => report === node.health.report || !(silent || unfit));
    const lags = live.filter(({ lagging }, _, all) => !lagging || all.every((each) => each.lagging));
    const known = lags.flatMap(({ lagMs }) => lagMs ?? []);
    const lagging = live.length > 0 && live.every((server) => server.lagging);
    return { type: 'lag', lagMs: known.length > 0 ? Math.min(...known) : undefined, lagging };
  }

  /** True if it is new, or has become usable or ceased to be. */
  #assessServer(node: Node, server: Server, roles: Roles, primaryIds: ReadonlySet<string | undefined>): boolean {
    const { report, askedAtMs, haltedAtMs } = server;
    const { pools } = this.#settings;
    const { origin } = this.#lagMeter;
    const last = this.#last.get(server);
    const isPrimary = primaryIds.has(report.serverId) || (node.isPrimary && report.writable);
    server.isPrimary = isPrimary;
    if (last?.report !== report || last.origin !== origin || last.isPrimary !== isPrimary) {
      const lag = isPrimary ? { lagMs: 0 } : this.#lagMeter.measure(report, askedAtMs, haltedAtMs);
      const maxLagMs = node.pool === WRITE_POOL ? undefined : pools.get(node.pool)?.maxLagMs;
      server.lagMs = lag?.lagMs;
      server.lagging = isLagging(lag, maxLagMs ?? Number.POSITIVE_INFINITY, server.lagging);
    }
    const deposed = isDeposedServer(report, roles, pools.get(WRITE_POOL)?.algorithm !== 'priority');
    const strayed = node.isPrimary ? !report.writable : !isPrimary && isDetachedCopy(report, roles.history?.report);
    server.unfit = deposed || strayed || report.unavailable !== undefined;
    this.#last.set(server, { report, origin, isPrimary, usable: server.usable });
    return last?.usable !== server.usable;
  }

  /** New connections go where the balancer sends them, so closing old ones is what gives a server its share again. */
  #moveConnections(node: Node, changed: Server): void {
    const connectionsTo = ({ report }: Server): Connection[] => node.open.to(report.serverId);
    const usable = node.servers.all().filter((server) => server.usable);
    const share = Math.ceil(node.open.to().length / usable.length);
    // A primary keeps none: the writer's address has moved on from it, or the reader's had only fallen back to it.
    const surplus = (server: Server): Connection[] =>
      server === changed
        ? []
        : connectionsTo(server).slice(server.isPrimary && (node.isPrimary || !changed.isPrimary) ? 0 : share);
    const leaving = new Set(changed.usable ? usable.flatMap(surplus) : connectionsTo(changed));
    node.retireConnections((connection) => leaving.has(connection));
  }
}
