import { nowMs } from './clock.js';

const STEP_MS = 50;

/**
 * A timer for judging a peer. It counts only time in which the event loop was turning, and lets pending I/O be read
 * before it fires, so that a stall of this process is not blamed on the peer. Returns the function that cancels it.
 */
export function startAwakeTimer(durationMs: number, onExpiry: () => void): () => void {
  let remainingMs = durationMs;
  let cancelled = false;
  let timer: NodeJS.Timeout;
  const step = (): void => {
    const startedAtMs = nowMs();
    timer = setTimeout(
      () => {
        remainingMs -= Math.min(nowMs() - startedAtMs, 2 * STEP_MS);
        if (remainingMs >= 1) step();
        else setImmediate(() => cancelled || onExpiry());
      },
      Math.min(remainingMs, STEP_MS),
    ).unref();
  };
  step();
  return (): void => {
    cancelled = true;
    clearTimeout(timer);
  };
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
