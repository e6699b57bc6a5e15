import { awakeMs, nowMs } from '../../base/clock.js';
import { startAwakeTimer } from '../../base/deadlines.js';
import { toError } from '../../base/errors.js';
import type { HealthSettings } from '../../config/settings.js';
import type { Engine } from '../../engines/engine.js';
import type { ConnectFailure } from '../../engines/open-connection.js';
import type { Node } from '../node/node.js';
import {
  MAX_DEMANDED_LOGIN_PAUSE_MS,
  MAX_LOGIN_PAUSE_MS,
  PROBE_TICK_MS,
  SILENT_NODE_MS,
  SLOW_PROBE_MS,
  URGENT_RECONNECT_MS,
} from '../time-limits.js';
import { probeOverPool } from './borrowed-probe.js';
import type { Connect, Connector } from './connector.js';
import type { Answer, ProbeConnection } from './probe-connection.js';

/** An answer may take twice the usual time, and a new connection as long again until its greeting. */
const PROBE_ROUND_TRIPS = 2;

/** `on` is undefined for an answer over a pooled connection. `full`: the server has no connection to spare. */
export type ProbeOutcome =
  | { readonly type: 'answered'; readonly answer: Answer; readonly on: ProbeConnection | undefined }
  | { readonly type: 'unreachable' | 'refused' | 'full' | 'silent'; readonly error: Error }
  | { readonly type: 'stopped' };

/** While there is no answer yet. `queued`: new connections are greeted, but nothing is answered. */
export type Progress = 'alive' | 'queued' | 'silent';

export interface ProbeContext {
  readonly node: Node;
  readonly engine: Engine;
  readonly settings: HealthSettings;
  readonly connector: Connector;
  isUrgent(): boolean;
  /** `unansweredMs` is for how long no connection has received an answer. */
  onProgress(progress: Progress, unansweredMs: number): void;
}

export interface ProbeRequest {
  readonly current: ProbeConnection | undefined;
  /** The current connection's answer counts only if no new one can be made, and pooled ones are open. */
  readonly reconnect: boolean;
  /** A caller waits for it. */
  readonly demanded: boolean;
}

/** After this long without an answer, a question is worth a second connection. */
export function slowProbeMs({ health }: Node, { timeoutMs }: HealthSettings): number {
  return Math.min(timeoutMs / 4, SLOW_PROBE_MS + PROBE_ROUND_TRIPS * (health.latencyMs ?? timeoutMs));
}

/** After this long without a sign of life, a server loses its reads. */
export function silentNodeMs({ health }: Node, { timeoutMs }: HealthSettings): number {
  return Math.min(timeoutMs / 2, SILENT_NODE_MS + 2 * PROBE_ROUND_TRIPS * (health.latencyMs ?? timeoutMs));
}

/**
 * One probe. It asks on the monitor's connection, then on a new one, then on a pooled one, and takes the first answer.
 * No single socket speaks against the node: it is silent only while nothing at all is heard from it.
 */
export class Probe {
  readonly #context: ProbeContext;
  readonly #request: ProbeRequest;
  readonly #asked = new Set<ProbeConnection>();
  readonly #ended = new AbortController();
  #outcome: ProbeOutcome | undefined;
  #connect: Connect | undefined;
  #questions = 0;
  #borrowing = false;
  #borrowedAtMs = Number.NEGATIVE_INFINITY;
  /** What ended a connection that was opened for this probe. */
  #lostWith: Error | undefined;
  #wake: (() => void) | undefined;
  #waitedMs = 0;
  #unansweredMs = 0;
  #silentMs = 0;

  constructor(context: ProbeContext, request: ProbeRequest) {
    this.#context = context;
    this.#request = request;
  }

  /** Never rejects. It has no deadline while the node gives signs of life. */
  async run(): Promise<ProbeOutcome> {
    const { connector, node } = this.#context;
    const { current, reconnect } = this.#request;
    node.open.heardAtMs();
    if (reconnect) void connector.take()?.close();
    else if (current && !connector.hasReady) this.#ask(current);
    while (!this.#outcome) {
      this.#step();
      if (!this.#outcome) await this.#wait();
    }
    this.#ended.abort();
    const winner = this.#outcome.type === 'answered' ? this.#outcome.on : undefined;
    for (const asked of this.#asked) if (asked !== winner && asked !== current) void asked.close();
    return this.#outcome;
  }

  wake(): void {
    this.#wake?.();
  }

  stop(): void {
    this.#outcome = { type: 'stopped' };
    this.wake();
  }

  #step(): void {
    const { connector, node, settings } = this.#context;
    const { current, reconnect, demanded } = this.#request;
    const slowMs = slowProbeMs(node, settings);
    const fresh = connector.take();
    if (fresh) this.#ask(fresh);
    const slow = this.#waitedMs >= slowMs;
    if ((slow || this.#questions === 0) && this.#mayConnect()) {
      this.#lostWith = undefined;
      this.#connect = connector.connect(demanded ? MAX_DEMANDED_LOGIN_PAUSE_MS : MAX_LOGIN_PAUSE_MS);
    }
    const failure = this.#failure();
    const hasPooled = node.open.to().length > 0;
    const connectHangs = slow && this.#connect?.pending === true && !this.#connect.greeted;
    if (failure || this.#lostWith || connectHangs) {
      const mayAsk = current && !current.connection.dead && !this.#asked.has(current) && (hasPooled || !reconnect);
      if (mayAsk) this.#ask(current);
      else if (hasPooled && (this.#questions === 0 || this.#waitedMs >= 1.5 * slowMs)) this.#borrow(failure);
    }
    const error = failure?.cause ?? this.#lostWith;
    if (error && this.#questions === 0 && !hasPooled) {
      const type = failure?.kind === 'refused' ? 'refused' : failure?.kind === 'busy' ? 'full' : 'unreachable';
      this.#outcome ??= { type, error };
    } else if (this.#silentMs >= settings.timeoutMs) {
      const message = `${node.name} did not answer within ${settings.timeoutMs} ms (health.timeoutMs)`;
      const silence = Object.assign(new Error(message, error && { cause: error }), { code: 'ETIMEDOUT' });
      this.#outcome ??= { type: 'silent', error: silence };
    }
  }

  /** A connect that ran out of time in a pooler's queue has not failed for the node. */
  #failure(): ConnectFailure | undefined {
    const { failure, greeted } = this.#connect ?? {};
    return greeted && (failure?.cause as NodeJS.ErrnoException)?.code === 'ETIMEDOUT' ? undefined : failure;
  }

  /** A long probe connects again and again, since a greeting shows only that the node was alive then. */
  #mayConnect(): boolean {
    const connect = this.#connect;
    if (!connect) return true;
    const { node, settings, isUrgent } = this.#context;
    const hurried = !connect.greeted && isUrgent();
    const urgentMs = URGENT_RECONNECT_MS + PROBE_ROUND_TRIPS * (node.health.latencyMs ?? 0);
    return nowMs() - connect.startedAtMs >= Math.min(settings.timeoutMs / 2, hurried ? urgentMs : Infinity);
  }

  #ask(on: ProbeConnection): void {
    this.#asked.add(on);
    this.#questions++;
    const isNew = on !== this.#request.current && this.#connect !== undefined;
    on.probe()
      .then(
        (answer) => {
          this.#outcome ??= { type: 'answered', answer, on };
        },
        (error) => {
          // One connection can be killed on a healthy node, so only a new one speaks against it.
          if (isNew) this.#lostWith = toError(error);
        },
      )
      .then(() => {
        this.#questions--;
        this.wake();
      });
  }

  /** Probes would keep pooled connections from ever being idle, and a server that shuts down waits for them. */
  #borrow(failure: ConnectFailure | undefined): void {
    const { node, engine, settings } = this.#context;
    if (this.#borrowing || nowMs() - this.#borrowedAtMs < PROBE_TICK_MS || isShuttingDown(failure)) return;
    const pools = node.pools();
    const pool = pools.find((each) => each.counts().idle > 0) ?? pools.find((each) => each.counts().total > 0);
    if (!pool) return;
    this.#borrowing = true;
    this.#borrowedAtMs = nowMs();
    probeOverPool(pool, engine, settings.timeoutMs, this.#ended.signal)
      .then(
        (answer) => {
          this.#outcome ??= { type: 'answered', answer, on: undefined };
        },
        () => {
          this.#borrowing = false;
        },
      )
      .then(() => this.wake());
  }

  /** Until something happens, or for one tick. */
  async #wait(): Promise<void> {
    const sinceMs = nowMs();
    let sinceAwakeMs = 0;
    await new Promise<void>((resolve) => {
      const cancel = startAwakeTimer(PROBE_TICK_MS, resolve);
      sinceAwakeMs = awakeMs();
      this.#wake = (): void => {
        cancel();
        resolve();
      };
    });
    if (!this.#outcome) this.#listen(sinceMs, awakeMs() - sinceAwakeMs);
  }

  #listen(sinceMs: number, elapsedMs: number): void {
    const { node, settings, onProgress } = this.#context;
    const { queuedMs } = node.health;
    const heard = Math.max(node.load.answeredAtMs, node.open.heardAtMs()) >= sinceMs;
    const failure = this.#failure();
    const brokeOff = (failure?.kind === 'lost' && !isShuttingDown(failure)) || this.#lostWith !== undefined;
    const greeted = this.#connect?.greeted === true && !brokeOff;
    this.#waitedMs += elapsedMs;
    this.#unansweredMs = heard ? 0 : this.#unansweredMs + elapsedMs;
    this.#silentMs = heard || greeted ? 0 : this.#silentMs + elapsedMs;
    const limitMs = silentNodeMs(node, settings);
    // Reads that fill a pooler must not be moved because one of its many greetings came late.
    if (this.#silentMs >= (queuedMs > 0 ? settings.timeoutMs / 2 : limitMs)) onProgress('silent', this.#unansweredMs);
    else if (heard) onProgress('alive', 0);
    else if (greeted) onProgress(this.#unansweredMs >= limitMs ? 'queued' : 'alive', this.#unansweredMs);
  }
}

/** PostgreSQL's `cannot_connect_now`. */
export function isShuttingDown(failure: ConnectFailure | undefined): boolean {
  return (failure?.cause as NodeJS.ErrnoException | undefined)?.code === '57P03';
}
