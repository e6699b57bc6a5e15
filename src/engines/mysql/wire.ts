import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';

export type Callback = (error: Error | null, result?: unknown, fields?: unknown) => void;

/** What is used of mysql2's callback connection. Its typings leave some of these members out. */
export interface NativeClient extends EventEmitter {
  readonly stream: Socket;
  readonly threadId: number;
  /** `pipelining` is missing in a mysql2 that cannot pipeline. */
  readonly config: { pipelining?: number; readonly compress: boolean; charsetNumber: number };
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
