import type { Command } from '../../engines/command.js';
import type { Work } from '../../execution/call.js';
import type { StreamingWork } from '../../execution/held/held-connection.js';

/** A statement that drives the real connection itself, at its caller's pace: a cursor, a stream, a COPY. */
export interface StreamingRequest extends StreamingWork {
  readonly work: Work;
  /** Its client has been given up, so that nobody may be left to read it. */
  abandon(reason: Error): void;
}

/** What a stand-in client asks of its virtual client. */
export interface Request {
  readonly command: Command;
  readonly timeoutMs: number | undefined;
  /** The client goes back to its pool after it, so a statement that needs to keep its connection is refused. */
  readonly alone: boolean;
  /** Replaces sending the command, and may be tried on several connections. */
  readonly work?: Work | undefined;
  /** Like `work`, but only where the client does not keep the connection. */
  readonly workIfUnpinned?: Work | undefined;
  readonly streaming?: StreamingRequest | undefined;
}

/** What a callback throws is an uncaught exception, as with the driver, and not a rejection. */
export function callBack<Args extends unknown[]>(callback: (...args: Args) => void, ...args: Args): void {
  try {
    callback(...args);
  } catch (error) {
    process.nextTick(() => {
      throw error;
    });
  }
}

/** The drivers' convention: a promise, unless there is a callback. That runs in its caller's scopes, as `then` does. */
export function settle<T>(
  outcome: Promise<T>,
  callback: ((error: Error | null, result?: T) => void) | undefined,
): Promise<T> | undefined {
  if (!callback) return outcome;
  outcome.then(
    (result) => callBack(callback, null, result),
    (error) => callBack(callback, error),
  );
  return undefined;
}
