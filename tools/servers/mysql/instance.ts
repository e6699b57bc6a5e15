import { join } from 'node:path';
import { ADMIN, APP, ITEM_COUNT } from '../accounts.js';
import { AdminPool } from '../admin-pool.js';
import { copyFolder, removeFolder } from '../host/folders.js';
import { LOOPBACK } from '../host/ports.js';
import type { Daemon } from '../host/program.js';
import type { Instance, InstanceSettings, Row } from '../instance.js';
import { openMySqlAdmin } from './admin.js';
import type { MySqlFlavor } from './flavor.js';

const SEED_SQL = `
  CREATE TABLE items (id int PRIMARY KEY, name varchar(255));
  CREATE TABLE notes (id int PRIMARY KEY, body text);
  INSERT INTO items VALUES ${Array.from({ length: ITEM_COUNT }, (_, index) => `(${index + 1}, 'item ${index + 1}')`)}`;

const SERVER_OPTIONS: readonly string[] = [
  `--bind-address=${LOOPBACK}`,
  '--skip-name-resolve',
  '--max-connections=300',
  '--character-set-server=utf8mb4',
  '--binlog-format=ROW',
];

const SEMI_SYNC_TIMEOUT_MS = 3_600_000;

let lastServerId = 0;

export class MySqlInstance implements Instance {
  readonly canChangeSource: boolean;
  readonly #flavor: MySqlFlavor;
  readonly socketPath: string;
  readonly #settings: InstanceSettings;
  readonly #data: string;
  readonly #sessions = new AdminPool(() => openMySqlAdmin(this.#settings.port));
  /** The server forgets SET GLOBAL when it restarts. */
  #readOnly = false;
  #serverId = 0;

  constructor(settings: InstanceSettings, flavor: MySqlFlavor) {
    this.canChangeSource = flavor.hasGtids;
    this.#flavor = flavor;
    this.#settings = settings;
    this.#data = join(settings.folder, 'data');
    this.socketPath = join(settings.folder, 'mysql.sock');
  }

  async create(role: 'primary' | 'replica'): Promise<void> {
    await removeFolder(this.#data);
    await copyFolder(await this.#flavor.template(), this.#data);
    this.#readOnly = role === 'replica';
    // A replica skips events that bear its own id, so a rebuilt primary needs a new one.
    this.#serverId = ++lastServerId;
  }

  async launch(): Promise<Daemon> {
    const { name, port, folder, tls } = this.#settings;
    const { program, options } = await this.#flavor.command();
    const args = [
      '--no-defaults',
      ...options,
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
    return program.start(args, folder);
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

  position(): Promise<string> {
    return this.#flavor.position((sql, values) => this.admin(sql, values));
  }

  hasReplayed(position: string): Promise<boolean> {
    return this.#flavor.hasReplayed((sql, values) => this.admin(sql, values), position);
  }

  async isReceiving(): Promise<boolean> {
    const [status] = await this.admin('SHOW SLAVE STATUS');
    return status?.Slave_IO_Running === 'Yes';
  }

  async replicateFrom(port: number): Promise<void> {
    await this.admin(
      `STOP SLAVE;
       CHANGE MASTER TO MASTER_HOST = ?, MASTER_PORT = ?, MASTER_USER = ?, MASTER_PASSWORD = ?,
         MASTER_CONNECT_RETRY = 1, ${this.#flavor.startingPoint};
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
