import { nowMs } from '../../base/clock.js';
import { toError } from '../../base/errors.js';
import type { Engine } from '../../engines/engine.js';
import { ConnectFailure } from '../../engines/open-connection.js';
import type { Node } from '../node/node.js';
import { FIRST_LOGIN_PAUSE_MS } from '../time-limits.js';
import { ProbeConnection } from './probe-connection.js';

/** MySQL blocks a host after 100 broken handshakes in a row, and a frozen server gets them all when it wakes. */
const MAX_BROKEN_HANDSHAKES = 40;
/** A first refusal may be a token that has just expired, and is tried again without a pause. */
const FREE_REFUSALS = 2;

export interface Connect {
  readonly startedAtMs: number;
  /** Something at the address has spoken, if only a pooler. */
  readonly greeted: boolean;
  readonly pending: boolean;
  readonly failure: ConnectFailure | undefined;
}

type Attempt = { -readonly [Key in keyof Connect]: Connect[Key] } & {
  readonly abort: AbortController;
  ended?: Promise<void>;
};

/**
 * Opens the monitor's connections. A connect outlives the probe that began it, as a waking server or a pooler's queue
 * may take longer than a probe waits. At most two are under way: the oldest, and the latest.
 */
export class Connector {
  readonly #node: Node;
  readonly #engine: Engine;
  readonly #onEnd: () => void;
  readonly #pending = new Set<Attempt>();
  #latest: Attempt | undefined;
  #ready: ProbeConnection | undefined;
  #refusals = 0;
  #brokenHandshakes = 0;

  /** `onEnd` is called when a connect has succeeded or failed. */
  constructor(node: Node, engine: Engine, onEnd: () => void) {
    this.#node = node;
    this.#engine = engine;
    this.#onEnd = onEnd;
  }

  get latest(): Connect | undefined {
    return this.#latest;
  }

  get connecting(): boolean {
    return this.#pending.size > 0;
  }

  get hasReady(): boolean {
    return this.#ready !== undefined;
  }

  /** Returns the connect that stands for this one: a refusal that is still recent, or one that must not be broken off. */
  connect(maxLoginPauseMs: number): Connect {
    const latest = this.#latest;
    const pauseMs =
      this.#refusals < FREE_REFUSALS
        ? 0
        : Math.min(maxLoginPauseMs, FIRST_LOGIN_PAUSE_MS * 2 ** (this.#refusals - FREE_REFUSALS));
    if (latest?.failure && nowMs() - latest.startedAtMs < pauseMs) return latest;
    if (latest?.pending && this.#pending.size > 1) {
      if (!latest.greeted && this.#brokenHandshakes++ >= MAX_BROKEN_HANDSHAKES) return latest;
      this.#pending.delete(latest);
      latest.abort.abort(new Error('A later connect has taken its place'));
    }
    const abort = new AbortController();
    const attempt: Attempt = { startedAtMs: nowMs(), greeted: false, pending: true, failure: undefined, abort };
    this.#latest = attempt;
    this.#pending.add(attempt);
    attempt.ended = this.#open(attempt);
    return attempt;
  }

  /** The connection that was opened last, once. */
  take(): ProbeConnection | undefined {
    const ready = this.#ready;
    this.#ready = undefined;
    return ready;
  }

  /** After a promotion the address will soon lead to another server, which has seen no broken handshake. */
  expectOtherServer(): void {
    this.#brokenHandshakes = 0;
  }

  /** It can be used again afterwards. */
  async close(error: Error): Promise<void> {
    const pending = [...this.#pending];
    this.#latest = undefined;
    for (const { abort } of pending) abort.abort(error);
    await Promise.all([this.take()?.close(), ...pending.map(({ ended }) => ended)]);
  }

  async #open(attempt: Attempt): Promise<void> {
    const { signal } = attempt.abort;
    try {
      const connection = await this.#node.openBare(signal, () => {
        attempt.greeted = true;
      });
      if (signal.aborted) await connection.close();
      else {
        void this.#ready?.close();
        this.#ready = new ProbeConnection(connection, this.#engine);
        this.#refusals = this.#brokenHandshakes = 0;
      }
    } catch (error) {
      attempt.failure = error instanceof ConnectFailure ? error : new ConnectFailure('lost', toError(error));
      if (!signal.aborted) this.#refusals = attempt.failure.kind === 'refused' ? this.#refusals + 1 : 0;
    }
    attempt.pending = false;
    this.#pending.delete(attempt);
    if (!signal.aborted) this.#onEnd();
  }
}
