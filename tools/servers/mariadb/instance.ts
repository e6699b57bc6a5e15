import { join } from 'node:path';
import { ADMIN, APP, ITEM_COUNT } from '../accounts.js';
import { AdminPool } from '../admin-pool.js';
import { findProgram } from '../host/find-programs.js';
import { copyFolder, removeFolder } from '../host/folders.js';
import { LOOPBACK } from '../host/ports.js';
import type { Daemon } from '../host/program.js';
import type { Instance, InstanceSettings, Row } from '../instance.js';
import { openMySqlAdmin } from './admin.js';
import { mariadbTemplate, STORAGE_OPTIONS } from './template.js';

const SEED_SQL = `
  CREATE TABLE items (id int PRIMARY KEY, name varchar(255));
  CREATE TABLE notes (id int PRIMARY KEY, body text);
  INSERT INTO items SELECT seq, concat('item ', seq) FROM seq_1_to_${ITEM_COUNT}`;

const SERVER_OPTIONS: readonly string[] = [
  ...STORAGE_OPTIONS,
  `--bind-address=${LOOPBACK}`,
  '--skip-name-resolve',
  '--max-connections=300',
  '--character-set-server=utf8mb4',
  '--log-bin=binlog',
  '--relay-log=relay',
  '--binlog-format=ROW',
  '--log-slave-updates',
];

const SEMI_SYNC_TIMEOUT_MS = 3_600_000;

let lastServerId = 0;

export class MariadbInstance implements Instance {
  readonly socketPath: string;
  readonly #settings: InstanceSettings;
  readonly #data: string;
  readonly #sessions = new AdminPool(() => openMySqlAdmin(this.#settings.port));
  /** The server forgets SET GLOBAL when it restarts. */
  #readOnly = false;
  #serverId = 0;

  constructor(settings: InstanceSettings) {
    this.#settings = settings;
    this.#data = join(settings.folder, 'data');
    this.socketPath = join(settings.folder, 'mysql.sock');
  }

  async create(role: 'primary' | 'replica'): Promise<void> {
    await removeFolder(this.#data);
    await copyFolder(await mariadbTemplate(), this.#data);
    this.#readOnly = role === 'replica';
    // A replica skips events that bear its own id, so a rebuilt primary needs a new one.
    this.#serverId = ++lastServerId;
  }

  async launch(): Promise<Daemon> {
    const { name, port, folder, tls } = this.#settings;
    const args = [
      '--no-defaults',
      ...SERVER_OPTIONS,
      `--datadir=${this.#data}`,
      `--tmpdir=${folder}`,
      `--socket=${this.socketPath}`,
      `--pid-file=${join(folder, 'mysql.pid')}`,
      `--port=${port}`,
      `--server-id=${this.#serverId}`,
      `--report-host=${name}`,
      `--read-only=${Number(this.#readOnly)}`,
    ];
    if (tls) args.push(`--ssl-cert=${tls.certificateFile}`, `--ssl-key=${tls.keyFile}`);
    return (await findProgram('mariadbd')).start(args, folder);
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

  async position(): Promise<string> {
    const [row] = await this.admin('SELECT @@gtid_binlog_pos AS position');
    return String(row?.position);
  }

  async hasReplayed(position: string): Promise<boolean> {
    const [row] = await this.admin('SELECT MASTER_GTID_WAIT(?, 0.001) AS outcome', [position]);
    return row?.outcome === 0;
  }

  async isReceiving(): Promise<boolean> {
    const [status] = await this.admin('SHOW SLAVE STATUS');
    return status?.Slave_IO_Running === 'Yes';
  }

  async replicateFrom(port: number): Promise<void> {
    await this.admin(
      `STOP SLAVE;
       CHANGE MASTER TO MASTER_HOST = ?, MASTER_PORT = ?, MASTER_USER = ?, MASTER_PASSWORD = ?,
         MASTER_USE_GTID = slave_pos, MASTER_CONNECT_RETRY = 1;
       START SLAVE`,
      [LOOPBACK, port, ADMIN.user, ADMIN.password],
    );
  }

  async pauseReplay(): Promise<void> {
    await this.admin('STOP SLAVE SQL_THREAD');
  }

  async resumeReplay(): Promise<void> {
    await this.admin('START SLAVE SQL_THREAD');
  }

  async disconnectReplication(): Promise<void> {
    await this.admin('STOP SLAVE IO_THREAD');
  }

  async reconnectReplication(): Promise<void> {
    await this.admin('START SLAVE IO_THREAD');
  }

  async promote(): Promise<void> {
    await this.admin('STOP SLAVE; RESET SLAVE ALL');
    await this.setReadOnly(false);
  }

  async setReadOnly(readOnly: boolean): Promise<void> {
    await this.admin('SET GLOBAL read_only = ?', [Number(readOnly)]);
    this.#readOnly = readOnly;
  }

  async setAcknowledging(acknowledging: boolean): Promise<void> {
    // The receiver reads the setting when it connects.
    const receiving = await this.isReceiving();
    if (receiving) await this.disconnectReplication();
    await this.admin('SET GLOBAL rpl_semi_sync_slave_enabled = ?', [Number(acknowledging)]);
    if (receiving) await this.reconnectReplication();
  }

  async setSynchronous(synchronous: boolean): Promise<void> {
    await this.admin('SET GLOBAL rpl_semi_sync_master_timeout = ?, GLOBAL rpl_semi_sync_master_enabled = ?', [
      SEMI_SYNC_TIMEOUT_MS,
      Number(synchronous),
    ]);
  }

  async appActivity(): Promise<(string | null)[]> {
    const rows = await this.admin<{ statement: string | null }>(
      'SELECT info AS statement FROM information_schema.processlist WHERE user = ?',
      [APP.user],
    );
    return rows.map((row) => row.statement);
  }
}
