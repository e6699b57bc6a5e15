import { outsideScopes } from '../../base/async-context.js';
import { nowMs } from '../../base/clock.js';
import { CoalescedTask } from '../../base/coalesced-task.js';
import { MIN_PROBE_PAUSE_MS } from '../time-limits.js';

/** Says when one node is probed: after each pause, and sooner on request. Never two probes at once. */
export class ProbeSchedule {
  stopped = false;
  readonly #probes: CoalescedTask;
  readonly #pauseMs: () => number;
  readonly #waiters = new Set<() => void>();
  #timer: NodeJS.Timeout | undefined;
  #hurried = false;
  #endedAtMs = Number.NEGATIVE_INFINITY;

  /** `probe` must not reject. */
  constructor(probe: () => Promise<void>, pauseMs: () => number) {
    this.#pauseMs = pauseMs;
    this.#probes = new CoalescedTask(oneAtATime(), async () => {
      clearTimeout(this.#timer);
      if (this.stopped) return;
      this.#hurried = false;
      await probe();
      this.#endedAtMs = nowMs();
      this.#setTimer();
    });
  }

  get pending(): boolean {
    return this.#probes.pending;
  }

  /** Resolves after a probe that begins from now on, or at `releaseWaiters`. */
  now(): Promise<void> {
    return new Promise((resolve) => {
      this.#waiters.add(resolve);
      void this.#probes.request().then(() => {
        this.#waiters.delete(resolve);
        resolve();
      });
    });
  }

  soon(): void {
    if (this.#hurried || this.stopped) return;
    this.#hurried = true;
    if (!this.pending) this.#setTimer();
  }

  releaseWaiters(): void {
    for (const release of this.#waiters) release();
    this.#waiters.clear();
  }

  stop(): void {
    this.stopped = true;
    this.#hurried = false;
    clearTimeout(this.#timer);
  }

  #setTimer(): void {
    if (this.stopped) return;
    const delayMs = this.#hurried ? this.#endedAtMs + MIN_PROBE_PAUSE_MS - nowMs() : this.#pauseMs();
    clearTimeout(this.#timer);
    this.#timer = outsideScopes(() => setTimeout(() => this.#probes.request(), Math.max(1, delayMs)).unref());
  }
}

export function oneAtATime(): (run: () => Promise<void>) => Promise<void> {
  let last: Promise<void> = Promise.resolve();
  return (run) => {
    last = outsideScopes(() => last.then(run));
    return last;
  };
}
