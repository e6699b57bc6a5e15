import { awakeMs, holdAwakeClock, MAX_TIMER_MS, releaseAwakeClock } from './clock.js';

/**
 * A timer for judging a peer. It runs on the awake clock, and lets pending I/O be read before it fires. Returns the
 * function that cancels it.
 */
export function startAwakeTimer(durationMs: number, onExpiry: () => void): () => void {
  holdAwakeClock();
  const dueAtAwakeMs = awakeMs() + durationMs;
  let running = true;
  const cancel = (): void => {
    if (running) releaseAwakeClock();
    running = false;
    clearTimeout(timer);
  };
  const expire = (): void => {
    if (!running) return;
    cancel();
    onExpiry();
  };
  const check = (): void => {
    const remainingMs = dueAtAwakeMs - awakeMs();
    if (remainingMs >= 1) timer = setTimeout(check, Math.min(remainingMs, MAX_TIMER_MS)).unref();
    else setImmediate(expire);
  };
  let timer = setTimeout(check, Math.min(durationMs, MAX_TIMER_MS)).unref();
  return cancel;
}

/** Settles as `work` does, or as `onExpiry` does once the time is up. */
export function withDeadline<T, U>(work: Promise<T>, timeoutMs: number, onExpiry: () => U): Promise<T | U> {
  return new Promise((resolve, reject) => {
    const cancel = startAwakeTimer(timeoutMs, () => {
      try {
        resolve(onExpiry());
      } catch (error) {
        reject(error);
      }
    });
    work.then(resolve, reject).then(cancel);
  });
}

/** Settles as `work` does, or rejects with the signal's reason. */
export function untilAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const onAbort = (): void => reject(signal.reason);
    if (signal.aborted) onAbort();
    else signal.addEventListener('abort', onAbort, { once: true });
    work.then(resolve, reject).then(() => signal.removeEventListener('abort', onAbort));
  });
}

/** For a result or a failure that nobody needs. */
export function ignore(): undefined {
  return undefined;
}
