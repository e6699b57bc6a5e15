import { outsideScopes } from '../../base/async-context.js';
import { nowMs } from '../../base/clock.js';
import { CoalescedTask } from '../../base/coalesced-task.js';
import { ignore, startAwakeTimer, withDeadline } from '../../base/deadlines.js';
import { toError } from '../../base/errors.js';
import type { HealthSettings } from '../../config/settings.js';
import type { TextRow } from '../../engines/connection.js';
import type { Engine } from '../../engines/engine.js';
import { ConnectFailure, toNodeConnection } from '../../engines/open-connection.js';
import type { Catalog } from '../../engines/report.js';
import type { Node } from '../node/node.js';
import type { Observation } from '../state/node-health.js';
import { MonitorConnection, type ProbeConnection } from './monitor-connection.js';

const JITTER = 0.2;
const URGENT_INTERVAL_MS = 100;
const MIN_PAUSE_MS = 25;
/** An address that spreads over several servers would otherwise never stop being asked. */
const MIN_DOUBT_INTERVAL_MS = 5000;
const MIN_OVERDUE_MS = 200;
/** A login takes several round trips, and a probe up to three. */
const OVERDUE_ROUND_TRIPS = 6;

export interface MonitorHost {
  observe(observation: Observation): void;
  /** Nothing was heard for `health.timeoutMs`: what runs there will not end by itself. */
  onSilent(error: Error): void;
  /** Writes have no primary, so a change should be seen soon. */
  isUrgent(): boolean;
}

/** Probes one node, and looks up its position and catalog. It reports what it sees and decides nothing. */
export class Monitor {
  readonly #node: Node;
  readonly #engine: Engine;
  readonly #settings: HealthSettings;
  readonly #host: MonitorHost;
  readonly #line: MonitorConnection;
  readonly #probes: CoalescedTask;
  readonly #lookUps: CoalescedTask;
  #timer: NodeJS.Timeout | undefined;
  #reconnect = false;
  #hurried = false;
  #connectedAtMs = 0;
  #endedAtMs = Number.NEGATIVE_INFINITY;
  #doubtedAtMs = Number.NEGATIVE_INFINITY;
  #failingSinceMs: number | undefined;
  #stopped = false;

  constructor(node: Node, engine: Engine, settings: HealthSettings, host: MonitorHost) {
    this.#node = node;
    this.#engine = engine;
    this.#settings = settings;
    this.#host = host;
    this.#line = new MonitorConnection(node, engine);
    const inTurn = (work: () => Promise<void>): Promise<void> => outsideScopes(() => this.#line.inTurn(work));
    this.#probes = new CoalescedTask(inTurn, () => this.#probe());
    this.#lookUps = new CoalescedTask(inTurn, () => this.#lookUp());
  }

  get probing(): boolean {
    return this.#probes.pending;
  }

  /** Resolves after a probe that begins from now on. `reconnect` finds out where the address leads now. */
  probe(reconnect = false): Promise<void> {
    this.#reconnect ||= reconnect;
    return this.#probes.request();
  }

  /** For callers who may come by the thousand: brings the next probe forward, but keeps a pause between two. */
  probeSoon(): void {
    if (this.#hurried || this.#stopped) return;
    this.#hurried = true;
    if (!this.probing) this.#schedule();
  }

  /** A pooled connection has reached another server than the probes do, so the address may have moved. */
  doubtAddress(): void {
    const atMs = nowMs();
    if (atMs - this.#doubtedAtMs < MIN_DOUBT_INTERVAL_MS) return;
    this.#doubtedAtMs = atMs;
    void this.probe(true);
  }

  /** Resolves after a look-up that begins from now on has updated `node.positions`, or has failed. */
  lookUpPosition(): Promise<void> {
    return this.#lookUps.request();
  }

  /** A quick question to one server, over the probe's connection. Undefined if that leads elsewhere, or on a failure. */
  ask(serverId: string, sql: string): Promise<TextRow[] | undefined> {
    return this.#line.inTurn(async () => {
      const line = this.#line.current;
      if (line?.connection.serverId !== serverId) return undefined;
      return this.#watched(line, nowMs(), () => line.connection.ask(sql)).catch(ignore);
    });
  }

  /** Undefined if the node does not answer. A large catalog is no reason to doubt the node. */
  readCatalog(): Promise<Catalog | undefined> {
    return this.#line.inTurn(async () => {
      const line = this.#line.current;
      if (!line) return undefined;
      const { timeoutMs } = this.#settings;
      return withDeadline(line.inspector.catalog(), timeoutMs, () => {
        const error = new Error(`The catalog was not read within ${timeoutMs} ms (health.timeoutMs)`);
        line.connection.destroy(error);
        throw error;
      });
    });
  }

  async stop(error: Error): Promise<void> {
    this.#stopped = true;
    clearTimeout(this.#timer);
    await this.#line.close(error);
  }

  async #probe(): Promise<void> {
    clearTimeout(this.#timer);
    if (this.#stopped) return;
    this.#hurried = false;
    const startedAtMs = nowMs();
    const reused = this.#reusableLine(startedAtMs);
    try {
      // One connection can be killed on a healthy node, so only a new one speaks against it.
      const passed = reused && (await this.#probeOn(reused, startedAtMs).then(() => true, ignore));
      const timedOut = this.#node.health.probedAtMs === startedAtMs;
      if (!passed && !timedOut && !this.#stopped) {
        const line = await this.#watched(undefined, startedAtMs, () => this.#line.connect());
        this.#connectedAtMs = nowMs();
        await this.#probeOn(line, startedAtMs);
      }
    } catch (error) {
      this.#failed(toError(error), startedAtMs);
    }
    this.#endedAtMs = nowMs();
    this.#schedule();
  }

  /** A primary that has turned read-only may be one that its address has left behind. */
  #reusableLine(atMs: number): ProbeConnection | undefined {
    const { isPrimary, health, settings } = this.#node;
    const ageMs = atMs - this.#connectedAtMs;
    const patienceMs = this.#host.isUrgent() ? 2 * URGENT_INTERVAL_MS : MIN_DOUBT_INTERVAL_MS;
    const leftBehind = isPrimary && health.report?.writable === false && ageMs > patienceMs;
    const stale = this.#reconnect || leftBehind || ageMs > settings.limits.maxLifetimeMs;
    this.#reconnect = false;
    return stale ? undefined : this.#line.current;
  }

  async #probeOn(line: ProbeConnection, startedAtMs: number): Promise<void> {
    const askedAtMs = nowMs();
    const report = await this.#watched(line, startedAtMs, () => line.inspector.probe());
    this.#node.load.answeredAtMs = nowMs();
    const latencyMs = this.#node.load.answeredAtMs - askedAtMs;
    this.#failingSinceMs = undefined;
    if (report.serverId !== this.#node.health.report?.serverId) this.#node.positions.forgetHistory();
    this.#node.positions.record(report, askedAtMs);
    const error = await this.#runUsersCheck(line);
    if (this.#stopped) return;
    if (error) this.#host.observe({ type: 'failed', error, refused: true, startedAtMs });
    else this.#host.observe({ type: 'answered', report, startedAtMs, latencyMs });
  }

  async #runUsersCheck({ connection }: ProbeConnection): Promise<Error | undefined> {
    const { check, timeoutMs } = this.#settings;
    if (!check) return undefined;
    const run = async (): Promise<Error | undefined> => {
      const hookConnection = toNodeConnection(this.#engine, connection, this.#node.name);
      const verdict = await check(hookConnection, this.#node.info);
      await hookConnection.settled();
      return verdict === false ? new Error('health.check returned false') : undefined;
    };
    return withDeadline(run().catch(toError), timeoutMs, () => {
      const error = new Error(`health.check did not finish within ${timeoutMs} ms (health.timeoutMs)`);
      connection.destroy(error);
      return error;
    });
  }

  async #lookUp(): Promise<void> {
    const line = this.#line.current;
    const askedAtMs = nowMs();
    const positions = line && (await this.#watched(line, askedAtMs, () => line.inspector.positions()).catch(ignore));
    if (positions) this.#node.positions.record(positions, askedAtMs);
    if (!positions || this.#node.health.suspect) void this.probe();
  }

  /** Runs one exchange with the node, and reports it when it is overdue and when it has timed out. */
  async #watched<T>(line: ProbeConnection | undefined, startedAtMs: number, exchange: () => Promise<T>): Promise<T> {
    const { timeoutMs } = this.#settings;
    const { load, health, name } = this.#node;
    const overdueMs = Math.min(timeoutMs / 2, MIN_OVERDUE_MS + OVERDUE_ROUND_TRIPS * (health.latencyMs ?? timeoutMs));
    // While queries are answered the node is alive, whatever holds up this connection.
    const quietFor = (durationMs: number): boolean => !this.#stopped && nowMs() - load.answeredAtMs >= durationMs;
    let cancel = ignore as () => void;
    const check = (waitedMs: number): void => {
      if (waitedMs < timeoutMs) {
        if (waitedMs > 0 && quietFor(overdueMs)) this.#host.observe({ type: 'overdue' });
        const stepMs = Math.min(overdueMs, timeoutMs - waitedMs);
        cancel = startAwakeTimer(stepMs, () => check(waitedMs + stepMs));
        return;
      }
      const message = `${name} did not answer within ${timeoutMs} ms (health.timeoutMs)`;
      const error = Object.assign(new Error(message), { code: 'ETIMEDOUT' });
      if (quietFor(timeoutMs / 2)) {
        this.#host.observe({ type: 'failed', error, refused: false, startedAtMs });
        this.#host.onSilent(error);
      }
      // A slow connect goes on to its own deadline.
      line?.connection.destroy(error);
    };
    check(0);
    try {
      return await exchange();
    } finally {
      cancel();
    }
  }

  #failed(failure: Error, startedAtMs: number): void {
    if (this.#stopped) return;
    const kind = failure instanceof ConnectFailure ? failure.kind : 'lost';
    const error = failure instanceof ConnectFailure ? failure.cause : failure;
    const { load, health } = this.#node;
    const { timeoutMs } = this.#settings;
    // A server with no connection to spare is alive, and its pool still works.
    if (kind === 'busy' && health.report && !health.suspect) return;
    if (kind === 'lost' && nowMs() - startedAtMs >= timeoutMs && nowMs() - load.answeredAtMs < timeoutMs / 2) return;
    this.#host.observe({ type: 'failed', error, refused: kind !== 'lost', startedAtMs });
    if (kind !== 'lost') return;
    this.#failingSinceMs ??= startedAtMs;
    if (nowMs() - Math.max(this.#failingSinceMs, load.answeredAtMs) >= timeoutMs) this.#host.onSilent(error);
  }

  #schedule(): void {
    if (this.#stopped) return;
    const { intervalMs } = this.#settings;
    const { ban, failure, passes } = this.#node.health;
    const urgent = this.#host.isUrgent() && !failure?.refused;
    let delayMs = (urgent ? Math.min(intervalMs, URGENT_INTERVAL_MS) : intervalMs) * (1 - JITTER * Math.random());
    if (ban && passes > 0) delayMs = Math.min(delayMs, Math.max(1, ban.untilMs - nowMs() + 1));
    if (this.#hurried) delayMs = Math.max(1, this.#endedAtMs + MIN_PAUSE_MS - nowMs());
    clearTimeout(this.#timer);
    this.#timer = outsideScopes(() => setTimeout(() => this.probe(), delayMs).unref());
  }
}
