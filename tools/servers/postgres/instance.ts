import { spawnSync } from 'node:child_process';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ADMIN, APP, ITEM_COUNT } from '../accounts.js';
import { AdminPool } from '../admin-pool.js';
import { copyFolder, removeFolder } from '../host/folders.js';
import { LOOPBACK } from '../host/ports.js';
import type { Daemon } from '../host/program.js';
import type { Instance, InstanceSettings, Row } from '../instance.js';
import { waitFor } from '../wait-for.js';
import { openPostgresAdmin } from './admin.js';
import { postgresProgram } from './binaries.js';
import { postgresTemplate } from './template.js';

const SEED_SQL = `
  ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO ${APP.user};
  ALTER DEFAULT PRIVILEGES GRANT ALL ON SEQUENCES TO ${APP.user};
  SET ROLE ${APP.user};
  CREATE TABLE items (id int PRIMARY KEY, name text);
  CREATE TABLE notes (id int PRIMARY KEY, body text);
  INSERT INTO items SELECT id, 'item ' || id FROM generate_series(1, ${ITEM_COUNT}) id;
  ANALYZE items`;

// Standbys get only flushed WAL, so an unflushed tail is pushed out with an empty message. An idle primary
// is left untouched, also at a page's start, where the insert position is ahead by just the page header.
const POSITION_SQL = `
  SELECT CASE
    WHEN pg_is_in_recovery() THEN greatest(pg_last_wal_receive_lsn(), pg_last_wal_replay_lsn())
    WHEN pg_current_wal_insert_lsn() - pg_current_wal_flush_lsn()
      > CASE WHEN (pg_current_wal_flush_lsn() - '0/0') % 8192 = 0 THEN 40 ELSE 0 END
      THEN pg_logical_emit_message(false, 'flush', '', true)
    ELSE pg_current_wal_flush_lsn()
  END`;

export class PostgresInstance implements Instance {
  readonly socketPath: string;
  readonly canChangeSource = true;
  readonly #settings: InstanceSettings;
  readonly #data: string;
  readonly #sessions = new AdminPool(() => openPostgresAdmin(this.#settings.port));
  #source = '';
  #readOnly = false;

  constructor(settings: InstanceSettings) {
    this.#settings = settings;
    this.#data = join(settings.folder, 'data');
    this.socketPath = join(settings.folder, `.s.PGSQL.${settings.port}`);
  }

  async create(role: 'primary' | 'replica'): Promise<void> {
    await removeFolder(this.#data);
    await copyFolder(await postgresTemplate(), this.#data);
    this.#readOnly = false;
    if (role === 'replica') await writeFile(join(this.#data, 'standby.signal'), '');
  }

  async launch(): Promise<Daemon> {
    const { name, port, folder, tls } = this.#settings;
    const args = ['-D', this.#data, '-k', folder, `--port=${port}`, `--cluster_name=${name}`];
    if (tls) args.push('--ssl=on', `--ssl_cert_file=${tls.certificateFile}`, `--ssl_key_file=${tls.keyFile}`);
    const daemon = await (await postgresProgram('postgres')).start(args, folder);
    return {
      failure: () => daemon.failure(),
      stop: () => daemon.stop(),
      kill: () => daemon.kill().then(() => this.#freeSharedMemory()),
    };
  }

  /** A killed server leaves a System V segment, whose id is on the seventh line of its pid file. */
  async #freeSharedMemory(): Promise<void> {
    const pidFile = join(this.#data, 'postmaster.pid');
    const lines = (await readFile(pidFile, 'utf8').catch(() => '')).split('\n');
    const id = lines[6]?.trim().split(/\s+/)[1];
    if (id) spawnSync('ipcrm', ['-m', id]);
    await rm(pidFile, { force: true });
  }

  async seed(): Promise<void> {
    await this.admin(SEED_SQL);
  }

  admin<R = Row>(sql: string, values?: unknown[]): Promise<R[]> {
    return this.#sessions.query(sql, values);
  }

  closeAdminSessions(): Promise<void> {
    return this.#sessions.clear();
  }

  async #value<T>(sql: string, values?: unknown[]): Promise<T> {
    const [row] = await this.admin(sql, values);
    return Object.values(row ?? {})[0] as T;
  }

  async #until(sql: string, values?: unknown[]): Promise<void> {
    await waitFor(() => this.#value(sql, values), { what: `${this.#settings.name}: ${sql}` });
  }

  async #configure(setting: string, value: string): Promise<void> {
    await this.admin(`ALTER SYSTEM SET ${setting} = '${value}'`);
    const loadedAt = await this.#value('SELECT pg_conf_load_time()::text, pg_reload_conf()');
    await this.#until('SELECT pg_conf_load_time() > $1', [loadedAt]);
  }

  position(): Promise<string> {
    return this.#value(POSITION_SQL);
  }

  hasReplayed(position: string): Promise<boolean> {
    return this.#value('SELECT coalesce(pg_last_wal_replay_lsn() >= $1, false)', [position]);
  }

  isReceiving(): Promise<boolean> {
    return this.#value("SELECT EXISTS (SELECT FROM pg_stat_wal_receiver WHERE status = 'streaming')");
  }

  replicateFrom(port: number): Promise<void> {
    const login = `user=${ADMIN.user} password=${ADMIN.password}`;
    this.#source = `host=${LOOPBACK} port=${port} ${login} sslmode=disable`;
    return this.reconnectReplication();
  }

  async pauseReplay(): Promise<void> {
    await this.admin('SELECT pg_wal_replay_pause()');
    await this.#until("SELECT pg_get_wal_replay_pause_state() = 'paused'");
  }

  async resumeReplay(): Promise<void> {
    // The replay that it sets off can cancel this very statement as a recovery conflict.
    await this.admin('SELECT pg_wal_replay_resume()').catch((error) => {
      if (error.code !== '40001') throw error;
    });
  }

  async disconnectReplication(): Promise<void> {
    await this.#configure('primary_conninfo', '');
    await this.#until('SELECT NOT EXISTS (SELECT FROM pg_stat_wal_receiver)');
  }

  reconnectReplication(): Promise<void> {
    return this.#configure('primary_conninfo', this.#source);
  }

  async promote(): Promise<void> {
    await this.admin('SELECT pg_promote(wait => false)');
    await this.#until('SELECT NOT pg_is_in_recovery()');
  }

  async setReadOnly(readOnly: boolean): Promise<void> {
    if (readOnly === this.#readOnly) return;
    await this.#configure('default_transaction_read_only', readOnly ? 'on' : 'off');
    this.#readOnly = readOnly;
  }

  /** A standby always does. */
  async setAcknowledging(): Promise<void> {}

  async setSynchronous(synchronous: boolean): Promise<void> {
    await this.#configure('synchronous_standby_names', synchronous ? '*' : '');
    // Commits wait only once the checkpointer has read the setting too, and a checkpoint shows that it has.
    if (synchronous) await this.admin('CHECKPOINT');
  }

  async appActivity(): Promise<(string | null)[]> {
    const rows = await this.admin<{ statement: string | null }>(
      `SELECT CASE state WHEN 'active' THEN query END AS statement
       FROM pg_stat_activity WHERE usename = $1 AND backend_type = 'client backend'`,
      [APP.user],
    );
    return rows.map((row) => row.statement);
  }
}
