import { nowMs } from '../../base/clock.js';
import { CoalescedTask } from '../../base/coalesced-task.js';
import { ignore, startAwakeTimer, withDeadline } from '../../base/deadlines.js';
import type { HealthSettings } from '../../config/settings.js';
import type { Connection, TextRow } from '../../engines/connection.js';
import type { Engine } from '../../engines/engine.js';
import type { Admission, Node } from '../node/node.js';
import type { Server } from '../node/servers.js';
import type { Observation } from '../state/node-health.js';
import { MAX_LOGIN_PAUSE_MS, MIN_DOUBT_INTERVAL_MS } from '../time-limits.js';
import { Connector } from './connector.js';
import { OtherServers } from './other-servers.js';
import { isShuttingDown, Probe, type ProbeContext, type ProbeOutcome, type Progress, slowProbeMs } from './probe.js';
import type { Answer, ProbeConnection } from './probe-connection.js';
import { oneAtATime, ProbeSchedule } from './probe-schedule.js';
import { connectionLifetimeMs, mayBeLeftBehind, pauseMs } from './probe-timing.js';
import { runUsersCheck } from './users-check.js';

export interface MonitorHost {
  observe(observation: Observation): void;
  /** `node.servers` has changed. */
  onServersChange(): void;
  /** Writes have no primary, so a change should be seen soon. */
  isUrgent(): boolean;
}

/**
 * Probes one node, and looks up its position. What it sees steers new work, by way of the cluster. Work that was sent
 * it ends only after `health.abandonAfterMs` without any sign of life.
 */
export class Monitor {
  readonly #node: Node;
  readonly #settings: HealthSettings;
  readonly #host: MonitorHost;
  readonly #connector: Connector;
  readonly #others: OtherServers;
  readonly #context: ProbeContext;
  readonly #schedule: ProbeSchedule;
  readonly #lookUps: CoalescedTask;
  #connection: ProbeConnection | undefined;
  #running: Probe | undefined;
  #reconnect = false;
  #demanded = false;
  #checkTimedOut = false;
  #startedAtMs = 0;
  #releasedAtMs = 0;
  #doubtedAtMs = Number.NEGATIVE_INFINITY;
  #lifelessSinceMs: number | undefined;

  constructor(node: Node, engine: Engine, settings: HealthSettings, host: MonitorHost) {
    this.#node = node;
    this.#settings = settings;
    this.#host = host;
    this.#connector = new Connector(node, engine, () => this.#onConnectEnd());
    this.#others = new OtherServers(node, engine, settings, {
      probedServerId: () => this.#current?.connection.serverId,
      onChange: host.onServersChange,
    });
    this.#context = {
      node,
      engine,
      settings,
      connector: this.#connector,
      isUrgent: host.isUrgent,
      onProgress: (progress, unansweredMs) => this.#onProgress(progress, unansweredMs),
    };
    this.#schedule = new ProbeSchedule(
      () => this.#probe(),
      () => pauseMs(node, settings.intervalMs, host.isUrgent()),
    );
    this.#lookUps = new CoalescedTask(oneAtATime(), () => this.#lookUp());
  }

  get probing(): boolean {
    return this.#schedule.pending;
  }

  get connected(): boolean {
    return this.#current !== undefined;
  }

  get connecting(): boolean {
    return this.#connector.connecting;
  }

  /**
   * Resolves after a probe that begins from now on, or within `health.timeoutMs` if the node is alive but keeps the
   * probe waiting. `reconnect` finds out where the address leads now.
   */
  probe(reconnect = false): Promise<void> {
    this.#reconnect ||= reconnect;
    this.#demanded = true;
    return this.#schedule.now();
  }

  /** For callers who may come by the thousand: brings the next probe forward, but keeps a pause between two. */
  probeSoon(reconnect = false): void {
    this.#reconnect ||= reconnect;
    this.#demanded = true;
    this.#schedule.soon();
  }

  /** A pooled connection has reached another server than the probes do, so the address may have moved. */
  doubtAddress(): void {
    const atMs = nowMs();
    if (atMs - this.#doubtedAtMs < MIN_DOUBT_INTERVAL_MS) return;
    this.#doubtedAtMs = atMs;
    void this.probe(true);
  }

  /** Some node has been promoted, so this address may be about to move. */
  expectMove(): void {
    this.#connector.expectOtherServer();
    void this.probe();
  }

  /** Resolves after a look-up that begins from now on has updated `node.positions`, or has failed. */
  lookUpPosition(): Promise<void> {
    return this.#lookUps.request();
  }

  /** A quick question to one server, over the monitor's connection to it. Undefined if there is none, or on a failure. */
  async ask(serverId: string, sql: string): Promise<TextRow[] | undefined> {
    const on = this.#current?.connection.serverId === serverId ? this.#current : this.#others.connectionTo(serverId);
    return on && this.#briefly(on, () => on.connection.ask(sql));
  }

  async admit(connection: Connection, signal: AbortSignal): Promise<Admission> {
    return this.#schedule.stopped ? 'admitted' : this.#others.admit(connection, signal);
  }

  /** Undoes `stop`. */
  resume(): void {
    this.#schedule.stopped = false;
    this.#lifelessSinceMs = undefined;
  }

  async stop(error: Error): Promise<void> {
    this.#schedule.stop();
    this.#running?.stop();
    await Promise.all([this.#connector.close(error), this.#others.close(), this.#connection?.close()]);
  }

  get #current(): ProbeConnection | undefined {
    return this.#connection?.connection.dead ? undefined : this.#connection;
  }

  async #probe(): Promise<void> {
    this.#startedAtMs = this.#releasedAtMs = nowMs();
    const connectedForMs = nowMs() - (this.#connector.latest?.startedAtMs ?? 0);
    const reconnect = this.#reconnect || mayBeLeftBehind(this.#node, connectedForMs, this.#host.isUrgent());
    const request = { current: this.#current, reconnect, demanded: this.#demanded };
    this.#reconnect = this.#demanded = false;
    this.#running = new Probe(this.#context, request);
    const endWatch = this.#node.servers.several && request.current && this.#others.awaitAnswer(request.current, ignore);
    const outcome = await this.#running.run();
    if (endWatch && !request.current?.busy) endWatch();
    this.#running = undefined;
    if (outcome.type === 'answered') await this.#passed(outcome.answer, outcome.on);
    else if (outcome.type !== 'stopped') this.#failed(outcome);
    if (!this.#schedule.stopped) this.#others.probeAll();
  }

  async #passed(answer: Answer, on: ProbeConnection | undefined): Promise<void> {
    const { report, askedAtMs, latencyMs } = answer;
    const node = this.#node;
    const { check, timeoutMs } = this.#settings;
    if (this.#schedule.stopped) return on?.close();
    const server = node.servers.record(report, askedAtMs);
    if (on && this.#staysWithServer(server)) {
      this.#others.watch(on);
      return this.#probe();
    }
    // Without a new connection the old one is kept, unless it is the one that did not answer.
    if (on ? on !== this.#connection : this.#connection?.busy) this.#replaceConnection(on, report.serverId);
    node.load.answeredAtMs = nowMs();
    this.#lifelessSinceMs = undefined;
    if (report.serverId !== node.health.report?.serverId) node.positions.forgetHistory();
    node.positions.record(report, askedAtMs);
    if (report.unavailable) {
      const error = new Error(`${node.name} takes no statements: ${report.unavailable}`);
      this.#reconnect = node.servers.several;
      this.#host.observe({ type: 'failed', error, why: 'unavailable', startedAtMs: askedAtMs });
      return this.#renewConnection();
    }
    const failed = check && on && (await runUsersCheck(check, on, this.#context.engine, node.info, timeoutMs));
    if (this.#schedule.stopped) return;
    // The check may have met a silent socket or a pooler's queue, which only the next probe can tell.
    const again = failed?.timedOut === true && !this.#checkTimedOut && node.health.passes > 0;
    this.#checkTimedOut = failed?.timedOut === true;
    if (again) this.probeSoon();
    else if (failed) this.#host.observe({ type: 'failed', error: failed.error, why: 'check', startedAtMs: askedAtMs });
    else if (on || node.health.failure?.why !== 'check')
      this.#host.observe({ type: 'answered', report, startedAtMs: askedAtMs, latencyMs });
    this.#renewConnection();
  }

  #failed({ type, error }: Extract<ProbeOutcome, { error: Error }>): void {
    const lifeless = type === 'silent' || type === 'unreachable';
    if (lifeless) this.#abandonIfLifeless(error);
    else this.#lifelessSinceMs = undefined;
    // A server with no connection to spare is alive, and may have one for the next caller.
    if (type === 'full' && this.#node.health.report && !this.#node.health.ban) {
      this.#host.observe({ type: 'alive', queuedMs: 0 });
      return;
    }
    // It must not pass the next probe on a connection that callers could not open.
    this.#replaceConnection(undefined);
    const why = type === 'refused' || type === 'full' ? 'login' : type;
    this.#host.observe({ type: 'failed', error, why, startedAtMs: this.#startedAtMs });
  }

  #onProgress(progress: Progress, unansweredMs: number): void {
    const { timeoutMs, intervalMs } = this.#settings;
    if (progress === 'silent') {
      this.#host.observe({ type: 'overdue' });
      this.#abandonIfLifeless(undefined);
      return;
    }
    this.#lifelessSinceMs = undefined;
    // Rounded, so that a long wait changes the node's health only as often as probes would.
    const queuedMs = progress === 'queued' ? Math.max(1, unansweredMs - (unansweredMs % intervalMs)) : 0;
    this.#host.observe({ type: 'alive', queuedMs });
    if (nowMs() - this.#releasedAtMs < timeoutMs) return;
    this.#releasedAtMs = nowMs();
    this.#schedule.releaseWaiters();
  }

  #abandonIfLifeless(cause: Error | undefined): void {
    const { load, open, name } = this.#node;
    const { abandonAfterMs } = this.#settings;
    this.#lifelessSinceMs ??= this.#startedAtMs;
    if (nowMs() - Math.max(this.#lifelessSinceMs, load.answeredAtMs, open.heardAtMs()) < abandonAfterMs) return;
    this.#lifelessSinceMs = nowMs();
    const message = `${name} gave no sign of life for ${abandonAfterMs} ms (health.abandonAfterMs)`;
    this.#node.destroyConnections(Object.assign(new Error(message, cause && { cause }), { code: 'ETIMEDOUT' }));
  }

  /** A new connection that has reached a worse server than the old one does not speak for the address. */
  #staysWithServer(reached: Server): boolean {
    const current = this.#current;
    const present = this.#node.servers.get(current?.connection.serverId);
    if (!present || present === reached || current?.busy) return false;
    this.#host.onServersChange();
    const isBad = reached.report.unavailable !== undefined || (this.#node.isPrimary ? reached.unfit : reached.lagging);
    // Callers must be able to reach the old one too.
    return isBad && present.usable && this.#node.open.to(present.report.serverId).length > 0;
  }

  /** The old connection goes on watching its server if it is another that has answered. */
  #replaceConnection(next: ProbeConnection | undefined, answeredBy?: string): void {
    const current = this.#current;
    if (next) this.#others.release(next.connection.serverId);
    if (answeredBy !== undefined && current && current.connection.serverId !== answeredBy) this.#others.watch(current);
    else void this.#connection?.close();
    this.#connection = next;
  }

  /** The old connection stays until a new one has answered. */
  #renewConnection(): void {
    const { latest } = this.#connector;
    if (!latest || (!latest.pending && nowMs() - latest.startedAtMs >= connectionLifetimeMs(this.#node)))
      this.#connector.connect(MAX_LOGIN_PAUSE_MS);
  }

  #onConnectEnd(): void {
    const shuttingDown = isShuttingDown(this.#connector.latest?.failure);
    if (shuttingDown) this.#replaceConnection(undefined);
    if (this.#running) this.#running.wake();
    else if (shuttingDown || this.#connector.hasReady) this.probeSoon();
  }

  async #lookUp(): Promise<void> {
    const on = this.#current;
    const look = async ({ connection, inspector }: ProbeConnection): Promise<true> => {
      const askedAtMs = nowMs();
      const positions = await inspector.positions();
      const server = this.#node.servers.get(connection.serverId);
      if (server) server.positions = positions;
      if (on === this.#connection) this.#node.positions.record(positions, askedAtMs);
      return true;
    };
    const found = on && (await this.#briefly(on, () => look(on)));
    if (!found || this.#node.health.suspect) this.probeSoon();
  }

  /** Undefined unless it is answered within `health.timeoutMs`. What a late answer means is for a probe to find out. */
  #briefly<T>(on: ProbeConnection, question: () => Promise<T>): Promise<T | undefined> {
    if (this.#node.health.queuedMs > 0) return Promise.resolve(undefined);
    const cancel = startAwakeTimer(slowProbeMs(this.#node, this.#settings), () => this.probeSoon());
    return withDeadline(on.inTurn(question).catch(ignore), this.#settings.timeoutMs, ignore).finally(cancel);
  }
}
