import { waitFor } from '../wait-for.js';

export interface Daemon {
  /** Why it is no longer running, with the end of its log; undefined while it runs. */
  failure(): string | undefined;
  /** Ends it and its children with SIGKILL. */
  kill(): Promise<void>;
  /** Ends it in the quickest way that leaves nothing behind. */
  stop(): Promise<void>;
}

/** An executable, on this machine or in a container, that works in `folder` as the server user. */
export interface Program {
  /** Changes when the executable does. */
  readonly build: string;
  /** Runs it to its end and gives its output. */
  run(args: string[], folder: string): Promise<string>;
  start(args: string[], folder: string): Promise<Daemon>;
}

const START_TIMEOUT_MS = 60_000;

/** Waits until `greet` succeeds. A daemon that exits or never answers is stopped, and the error says why. */
export async function untilAnswering(daemon: Daemon, name: string, greet: () => Promise<unknown>): Promise<Daemon> {
  let lastError: unknown;
  const answers = async (): Promise<boolean> => {
    const failure = daemon.failure();
    if (failure) throw new Error(`${name} did not start: ${failure}`);
    try {
      await greet();
      return true;
    } catch (error) {
      lastError = error;
      return false;
    }
  };
  try {
    await waitFor(answers, { timeoutMs: START_TIMEOUT_MS, what: `${name} to answer` });
    return daemon;
  } catch (error) {
    await daemon.stop();
    throw Object.assign(error as Error, { cause: lastError });
  }
}
