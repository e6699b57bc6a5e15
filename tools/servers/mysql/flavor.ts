import type { Program } from '../host/program.js';
import type { Row } from '../instance.js';

export type Admin = (sql: string, values?: unknown[]) => Promise<Row[]>;

/** What sets one kind of server apart from the others that speak MySQL's protocol. */
export interface MySqlFlavor {
  /** Whether a position means the same on every server, so that a replica can change its source without a rebuild. */
  readonly hasGtids: boolean;
  /** The end of CHANGE MASTER that says where to begin. */
  readonly startingPoint: string;
  /** A stopped data directory with the logins and the empty database. */
  template(): Promise<string>;
  command(): Promise<{ program: Program; options: readonly string[] }>;
  position(admin: Admin): Promise<string>;
  hasReplayed(admin: Admin, position: string): Promise<boolean>;
}

/** Small and without fsync. Commits still reach the kernel, so they survive a killed process. */
export const INNODB_OPTIONS: readonly string[] = [
  '--innodb-buffer-pool-size=32M',
  '--innodb-log-file-size=16M',
  '--innodb-log-buffer-size=4M',
  '--innodb-flush-log-at-trx-commit=2',
  '--innodb-flush-method=nosync',
  '--innodb-use-native-aio=0',
  '--innodb-doublewrite=0',
  '--key-buffer-size=1M',
];

export const BINARY_LOG_OPTIONS: readonly string[] = ['--log-bin=binlog', '--relay-log=relay', '--log-slave-updates'];
