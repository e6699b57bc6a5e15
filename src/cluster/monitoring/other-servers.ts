import { nowMs } from '../../base/clock.js';
import { ignore, startAwakeTimer, untilAborted, withDeadline } from '../../base/deadlines.js';
import { toError } from '../../base/errors.js';
import type { HealthSettings } from '../../config/settings.js';
import type { Connection } from '../../engines/connection.js';
import type { Engine } from '../../engines/engine.js';
import { ConnectFailure } from '../../engines/open-connection.js';
import type { Admission, Node } from '../node/node.js';
import { PROBE_CONNECTION_LIFETIME_MS } from '../time-limits.js';
import { silentNodeMs } from './probe.js';
import { type Answer, ProbeConnection } from './probe-connection.js';

/** Aurora's reader address has up to 15. Further servers are probed once, by each connection that reaches them. */
const MAX_WATCHED = 16;
/** What other connections receive in the first round may have been on its way when the server fell silent. */
const ROUNDS_TO_BLAME_CONNECTION = 3;

export interface OtherServersHost {
  /** The server that the node's own probe is connected to. */
  probedServerId(): string | undefined;
  /** Something has been learned of a server. */
  onChange(): void;
}

/** Watches the servers behind an address apart from the one that the node's probe has reached, by a connection to each. */
export class OtherServers {
  readonly #node: Node;
  readonly #engine: Engine;
  readonly #settings: HealthSettings;
  readonly #host: OtherServersHost;
  readonly #watched = new Map<string, { readonly on: ProbeConnection; neededAtMs: number }>();

  constructor(node: Node, engine: Engine, settings: HealthSettings, host: OtherServersHost) {
    this.#node = node;
    this.#engine = engine;
    this.#settings = settings;
    this.#host = host;
  }

  connectionTo(serverId: string): ProbeConnection | undefined {
    const on = this.#watched.get(serverId)?.on;
    return on?.connection.dead ? undefined : on;
  }

  /** Takes over a connection. One that is busy has left a probe unanswered. */
  watch(on: ProbeConnection): void {
    const { serverId } = on.connection;
    this.release(serverId);
    if (this.#watched.size >= MAX_WATCHED) return void on.close();
    this.#node.servers.several = true;
    this.#watched.set(serverId, { on, neededAtMs: nowMs() });
    if (on.busy) this.#probe(on);
  }

  release(serverId: string): void {
    void this.#watched.get(serverId)?.on.close();
    this.#watched.delete(serverId);
  }

  /**
   * Decides on a connection that was opened for the pool. The first that reaches an unwatched replica is kept for its
   * probes, since the address may not lead there again when asked.
   */
  async admit(connection: Connection, signal: AbortSignal): Promise<Admission> {
    const { servers, health } = this.#node;
    const { serverId } = connection;
    if (!health.report) return 'admitted';
    const isWatched = (): boolean =>
      serverId === this.#node.health.report?.serverId || this.connectionTo(serverId) !== undefined;
    if (!isWatched() || servers.get(serverId)?.silent) {
      const on = new ProbeConnection(connection, this.#engine);
      const answer = await this.#probeNew(on, signal);
      if (servers.get(serverId)?.silent) this.release(serverId);
      const spreads = this.#host.probedServerId() !== undefined && !isWatched();
      servers.several ||= spreads;
      const keep = spreads && !this.#node.isPrimary && this.#watched.size < MAX_WATCHED;
      if (keep) this.watch(on);
      this.#record(answer);
      if (keep) return 'kept';
    }
    const alternatives = [this.#host.probedServerId(), ...this.#watched.keys()];
    const avoidable = servers.get(serverId)?.usable === false && alternatives.some((id) => servers.get(id)?.usable);
    return avoidable ? 'refused' : 'admitted';
  }

  /** Marks the server as silent unless the returned function is called in time, or its other connections are answered. */
  awaitAnswer(on: ProbeConnection, onSilentConnection: () => void): () => void {
    const { servers, open } = this.#node;
    const { serverId } = on.connection;
    let cancel: () => void;
    const listen = (rounds: number): void => {
      const heardAtMs = open.heardAtMs(serverId);
      cancel = startAwakeTimer(silentNodeMs(this.#node, this.#settings), () => {
        const server = servers.get(serverId);
        // Behind a pooler, no answer may only mean a queue.
        if (!server || !on.busy || on.connection.dead || on.connection.backendId === undefined) return;
        if (open.heardAtMs(serverId) <= heardAtMs) {
          server.silentSinceMs ??= nowMs();
          this.#host.onChange();
        } else if (rounds < ROUNDS_TO_BLAME_CONNECTION) listen(rounds + 1);
        else onSilentConnection();
      });
    };
    listen(1);
    return () => cancel();
  }

  /** After each probe of the node. It does not wait for the answers. */
  probeAll(): void {
    const { servers, open, health } = this.#node;
    const atMs = nowMs();
    for (const [serverId, watched] of this.#watched) {
      const { on } = watched;
      if (open.to(serverId).length > 0) watched.neededAtMs = atMs;
      if (on.connection.dead) this.#node.retireConnections((connection) => connection.serverId === serverId);
      if (on.connection.dead || atMs - watched.neededAtMs > PROBE_CONNECTION_LIFETIME_MS) this.release(serverId);
      else if (!on.busy) this.#probe(on);
    }
    if (servers.all().some(({ silent }) => silent))
      this.#node.restartConnects(silentNodeMs(this.#node, this.#settings));
    for (const { report, silentSinceMs } of servers.all()) {
      const { serverId } = report;
      if (serverId === health.report?.serverId) continue;
      if (silentSinceMs !== undefined) this.#abandonIfLifeless(serverId, silentSinceMs);
      const inUse = open.to(serverId).length > 0 && (silentSinceMs !== undefined || this.#node.isPrimary);
      if (!inUse && !this.#watched.has(serverId)) servers.forget(serverId);
    }
  }

  async close(): Promise<void> {
    const watched = [...this.#watched.values()];
    this.#watched.clear();
    await Promise.all(watched.map(({ on }) => on.close()));
  }

  async #probeNew(on: ProbeConnection, signal: AbortSignal): Promise<Answer> {
    const { connectTimeoutMs } = this.#node.settings.limits;
    try {
      return await withDeadline(untilAborted(on.probe(), signal), connectTimeoutMs, () => {
        const message = `A new server behind ${this.#node.name} did not answer within ${connectTimeoutMs} ms (pool.connectTimeoutMs)`;
        throw Object.assign(new Error(message), { code: 'ETIMEDOUT' });
      });
    } catch (error) {
      on.connection.destroy(toError(error));
      throw new ConnectFailure('lost', toError(error));
    }
  }

  #probe(on: ProbeConnection): void {
    const cancel = this.awaitAnswer(on, () => void on.close());
    on.probe()
      .then((answer) => this.connectionTo(on.connection.serverId) === on && this.#record(answer), ignore)
      .finally(cancel);
  }

  #record({ report, askedAtMs }: Answer): void {
    this.#node.servers.record(report, askedAtMs);
    this.#host.onChange();
  }

  #abandonIfLifeless(serverId: string, silentSinceMs: number): void {
    const { open, name } = this.#node;
    const { abandonAfterMs } = this.#settings;
    if (nowMs() - Math.max(silentSinceMs, open.heardAtMs(serverId)) < abandonAfterMs) return;
    const message = `A server behind ${name} gave no sign of life for ${abandonAfterMs} ms (health.abandonAfterMs)`;
    for (const connection of open.to(serverId))
      connection.destroy(Object.assign(new Error(message), { code: 'ETIMEDOUT' }));
  }
}
