import type { Certificates } from './certificates.js';
import type { Daemon } from './host/program.js';

export type Engine = 'postgres' | 'mysql';

export const ENGINES: readonly Engine[] = ['postgres', 'mysql'];

export type Row = Record<string, unknown>;

export const ADMIN_CONNECT_TIMEOUT_MS = 10_000;
export const ADMIN_QUERY_TIMEOUT_MS = 120_000;

export interface InstanceSettings {
  name: string;
  port: number;
  folder: string;
  tls: Certificates | undefined;
}

/** One server in its engine's own terms. Each change is in effect when its promise resolves. */
export interface Instance {
  readonly socketPath: string;
  /** Whether a replica can be pointed at another source, and go on from where it is. */
  readonly canChangeSource: boolean;
  /** Replaces the data with a copy of the template. A replica then replays its source's whole history. */
  create(role: 'primary' | 'replica'): Promise<void>;
  launch(): Promise<Daemon>;
  /** Creates the tables, on a running primary. */
  seed(): Promise<void>;
  admin<R = Row>(sql: string, values?: unknown[]): Promise<R[]>;
  closeAdminSessions(): Promise<void>;

  /** Covers every commit so far on a primary, and all that a replica would keep if it were re-pointed. */
  position(): Promise<string>;
  /** Whether replication has brought this server as far as `position`. */
  hasReplayed(position: string): Promise<boolean>;
  isReceiving(): Promise<boolean>;
  replicateFrom(port: number): Promise<void>;
  pauseReplay(): Promise<void>;
  resumeReplay(): Promise<void>;
  disconnectReplication(): Promise<void>;
  reconnectReplication(): Promise<void>;
  promote(): Promise<void>;
  setReadOnly(readOnly: boolean): Promise<void>;
  /** Makes a replica acknowledge what it receives. */
  setAcknowledging(acknowledging: boolean): Promise<void>;
  /** Makes a primary's commits wait, without a time limit, for one replica's acknowledgement. */
  setSynchronous(synchronous: boolean): Promise<void>;

  /** One entry for each connection of the app user: its running statement, or null. */
  appActivity(): Promise<(string | null)[]>;
}
