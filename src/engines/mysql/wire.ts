import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';

export type Callback = (error: Error | null, result?: unknown, fields?: unknown) => void;

/** What is used of mysql2's callback connection. Its typings leave some of these members out. */
export interface NativeClient extends EventEmitter {
  readonly stream: Socket;
  readonly threadId: number;
  /** `pipelining` is missing in a mysql2 that cannot pipeline. */
  readonly config: {
    pipelining?: number;
    readonly compress: boolean;
    charsetNumber: number;
    connectAttributes?: object;
  };
  connect(callback: Callback): void;
  query(sql: string | object, values?: unknown, callback?: Callback): EventEmitter;
  execute(options: object, values: unknown, callback: Callback): void;
  changeUser(options: object, callback: Callback): void;
  pause(): void;
  resume(): void;
  end(callback: () => void): void;
  /** Missing in older versions, which leave it in the results only. */
  readonly serverStatus?: number;
}

export const STATUS_IN_TRANSACTION = 1;

/** For several results mysql2 gives a list of field lists, with a gap for each that has no rows. */
export function isSeveral(fields: unknown): fields is unknown[] {
  return Array.isArray(fields) && (fields[0] === undefined || Array.isArray(fields[0]));
}

/** The server's status in the last result that shows one. Rows show none, but a CALL always ends with one that does. */
export function statusAfter(result: unknown, fields: unknown): number | undefined {
  const last = isSeveral(fields) ? (result as unknown[]).findLast((each) => !Array.isArray(each)) : result;
  return (last as { serverStatus?: number } | undefined)?.serverStatus;
}
