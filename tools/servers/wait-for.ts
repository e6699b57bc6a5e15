import { setTimeout as sleep } from 'node:timers/promises';

export interface WaitOptions {
  timeoutMs?: number;
  /** Completes "Timed out waiting for …". Defaults to the condition's source. */
  what?: string;
}

type Truthy<T> = Exclude<T, false | 0 | '' | null | undefined>;

const POLL_MS = 10;

/** Polls until `condition` gives a truthy value, and returns it. An error that it throws ends the wait. */
export async function waitFor<T>(
  condition: () => T | Promise<T>,
  { timeoutMs = 10_000, what = String(condition) }: WaitOptions = {},
): Promise<Truthy<T>> {
  // Made here so that its stack shows the caller.
  const timeout = new Error(`Timed out after ${timeoutMs} ms waiting for ${what}`);
  let timer: NodeJS.Timeout | undefined;
  const deadline = new Promise<never>((_, reject) => {
    timer = setTimeout(reject, timeoutMs, timeout);
  });
  try {
    for (;;) {
      const value = await Promise.race([condition(), deadline]);
      if (value) return value as Truthy<T>;
      await Promise.race([sleep(POLL_MS), deadline]);
    }
  } finally {
    clearTimeout(timer);
  }
}
