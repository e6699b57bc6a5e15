import { nowMs } from '../../base/clock.js';
import { ReplicatedDatabaseError } from '../../base/errors.js';
import type { NodeSettings } from '../../config/settings.js';
import type { Variant } from '../../engines/command.js';
import type { Connection } from '../../engines/connection.js';
import type { Endpoint } from '../../engines/endpoint.js';
import type { Engine } from '../../engines/engine.js';
import { ConnectFailure, openConnection, toNodeConnection } from '../../engines/open-connection.js';
import type { Position } from '../../engines/position.js';
import type { NodeInfo, OnConnect } from '../../engines/query-result.js';
import type { PoolCounts } from '../../pool/connection-pool.js';
import { NodePool } from '../../pool/node-pool.js';
import { type NodeHealth, UNKNOWN_HEALTH } from '../state/node-health.js';
import { NodeLoad } from './node-load.js';
import { OpenConnections } from './open-connections.js';
import { PositionLog } from './position-log.js';
import { Servers } from './servers.js';

const MAX_VARIANTS = 8;
/** Enough for a balancer that takes turns to come round to a good server. */
const MAX_REFUSED_CONNECTIONS = 5;
const RESTART = new Error('The connect was begun anew');
const BARE_CONNECTION_LABEL = 'replicated-db monitor';

export type NodeState = 'up' | 'lagging' | 'blacklisted' | 'diverged' | 'draining';

/** What becomes of a connection that was opened for the pool. `kept`: the monitor has taken it over. */
export type Admission = 'admitted' | 'refused' | 'kept';

export interface NodeContext {
  readonly engine: Engine;
  readonly onConnect: OnConnect | undefined;
  /** The first write node's, whose login a promoted replica with a reader's login takes over. */
  readonly writeEndpoint: Endpoint;
  admit(node: Node, connection: Connection, signal: AbortSignal): Promise<Admission>;
}

/** One address: its connections, its load, and what was last learned of it. */
export class Node {
  readonly name: string;
  readonly weight: number;
  readonly load: NodeLoad = new NodeLoad();
  readonly positions: PositionLog = new PositionLog();
  readonly open: OpenConnections = new OpenConnections();
  readonly servers: Servers = new Servers();
  health: NodeHealth = UNKNOWN_HEALTH;
  /** The pool that it serves now, which a promotion changes. */
  pool: string;
  isPrimary = false;
  diverged = false;
  /** The same server as a primary, listed again as a replica. */
  twinOfPrimary = false;
  // Private, as users' schedulers see this object and may log it.
  readonly #settings: NodeSettings;
  readonly #context: NodeContext;
  readonly #connections: NodePool;
  /** The pools' connects that have had no greeting yet, and when each began. */
  readonly #ungreeted = new Map<AbortController, number>();
  readonly #variants = new Map<string, NodePool>();

  constructor(settings: NodeSettings, context: NodeContext) {
    this.name = settings.name;
    this.weight = settings.weight;
    this.pool = settings.pool;
    this.#settings = settings;
    this.#context = context;
    this.#connections = this.#createPool(undefined);
  }

  get settings(): NodeSettings {
    return this.#settings;
  }

  get inFlight(): number {
    return this.load.inFlight + this.load.fleetInFlight;
  }

  get latencyMs(): number {
    return Math.max(this.load.peak.read(nowMs()), this.load.fleetLatencyMs);
  }

  get state(): NodeState {
    const { draining, ban, lagging } = this.health;
    if (draining) return 'draining';
    if (ban) return 'blacklisted';
    if (this.diverged) return 'diverged';
    return lagging && !this.isPrimary ? 'lagging' : 'up';
  }

  /** What the server that its probe reaches is known to have applied. */
  get position(): Position | undefined {
    return this.isPrimary || this.twinOfPrimary ? this.positions.written : this.positions.applied;
  }

  get info(): NodeInfo {
    return { name: this.name, role: this.isPrimary ? 'primary' : 'replica', pool: this.pool };
  }

  connections(variant: Variant | undefined): NodePool {
    if (!variant) return this.#connections;
    const known = this.#variants.get(variant.key);
    if (known) return known;
    if (this.#variants.size >= MAX_VARIANTS) {
      const message = `One database serves at most ${MAX_VARIANTS} different sets of driver options`;
      throw new ReplicatedDatabaseError('INVALID_ARGUMENT', message);
    }
    const connections = this.#createPool(variant);
    this.#variants.set(variant.key, connections);
    return connections;
  }

  counts(): PoolCounts {
    const counts = this.pools().map((connections) => connections.counts());
    const sum = (key: keyof PoolCounts): number => counts.reduce((total, each) => total + each[key], 0);
    return { total: sum('total'), idle: sum('idle'), waiting: sum('waiting'), waits: sum('waits') };
  }

  /** A connection outside the pools, without `onConnect` or the read-only guard. */
  openBare(signal: AbortSignal, onGreeting?: () => void): Promise<Connection> {
    const { endpoint, limits } = this.#settings;
    const { engine } = this.#context;
    return openConnection({
      engine,
      node: this.name,
      endpoint,
      readOnly: false,
      timeoutMs: limits.connectTimeoutMs,
      signal,
      onGreeting,
      label: BARE_CONNECTION_LABEL,
    });
  }

  retireConnections(which?: (connection: Connection) => boolean): void {
    for (const { pool } of this.pools()) pool.retire(which);
  }

  /** Begins anew the connects that have hung for `ageMs`, as the address may lead to a server that answers by now. */
  restartConnects(ageMs: number): void {
    for (const [connect, startedAtMs] of this.#ungreeted) if (nowMs() - startedAtMs >= ageMs) connect.abort(RESTART);
  }

  destroyConnections(error: Error): void {
    for (const { pool } of this.pools()) pool.destroyConnections(error);
  }

  async close(error: Error): Promise<void> {
    await Promise.all(this.pools().map((connections) => connections.close(error)));
  }

  pools(): NodePool[] {
    return [this.#connections, ...this.#variants.values()];
  }

  #createPool(variant: Variant | undefined): NodePool {
    const { engine, onConnect } = this.#context;
    const { name, limits } = this.#settings;
    const setUp = async (connection: Connection): Promise<void> => {
      if (!onConnect) return;
      const hookConnection = toNodeConnection(engine, connection, name);
      await onConnect(hookConnection, this.info);
      await hookConnection.settled();
    };
    return new NodePool(name, limits, {
      setUp,
      roundTripMs: () => this.health.latencyMs ?? 0,
      open: (signal) => this.#openPooled(variant, setUp, signal),
    });
  }

  /** Connects again as long as the address leads to a bad server although it has a good one. */
  async #openPooled(
    variant: Variant | undefined,
    setUp: (connection: Connection) => Promise<void>,
    signal: AbortSignal,
  ): Promise<Connection> {
    for (let refused = 0; refused < MAX_REFUSED_CONNECTIONS; ) {
      if (signal.aborted) throw new ConnectFailure('lost', signal.reason);
      const connection = await this.#connect(variant, setUp, signal);
      if (!connection) {
        refused++;
        continue;
      }
      const admission = await this.#context.admit(this, connection, signal);
      if (admission === 'admitted') {
        this.open.add(connection);
        return connection;
      }
      if (admission === 'kept') continue;
      refused++;
      void connection.close();
    }
    throw new ConnectFailure(
      'unavailable',
      new Error(`New connections to ${this.name} reach only servers that cannot serve`),
    );
  }

  /** Undefined if it is to be begun anew. */
  async #connect(
    variant: Variant | undefined,
    setUp: (connection: Connection) => Promise<void>,
    signal: AbortSignal,
  ): Promise<Connection | undefined> {
    const connect = new AbortController();
    const forwardAbort = (): void => connect.abort(signal.reason);
    signal.addEventListener('abort', forwardAbort);
    this.#ungreeted.set(connect, nowMs());
    try {
      return await openConnection({
        engine: this.#context.engine,
        node: this.name,
        endpoint: this.#endpoint(variant),
        readOnly: !this.isPrimary,
        timeoutMs: this.#settings.limits.connectTimeoutMs,
        signal: connect.signal,
        onGreeting: () => this.#ungreeted.delete(connect),
        setUp,
      });
    } catch (error) {
      if (connect.signal.reason === RESTART) return undefined;
      throw error;
    } finally {
      this.#ungreeted.delete(connect);
      signal.removeEventListener('abort', forwardAbort);
    }
  }

  #endpoint(variant: Variant | undefined): Endpoint {
    const { endpoint, pool } = this.#settings;
    const { user, password } = this.#context.writeEndpoint;
    const promoted = this.isPrimary && pool !== this.pool && endpoint.user !== user;
    const driverOptions = { ...endpoint.driverOptions, ...variant?.driverOptions };
    return { ...endpoint, ...(promoted ? { user, password } : {}), driverOptions };
  }
}
