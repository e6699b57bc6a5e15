import type { Connection, TextRow } from '../connection.js';
import { OptionalQuery } from '../optional-query.js';
import {
  type Inspector,
  NO_POSITIONS,
  type PositionQuery,
  type Positions,
  type Replication,
  type Report,
} from '../report.js';
import { parseMariaDbGtids } from './mariadb-gtid.js';
import {
  binlogPositions,
  GALERA_POSITIONS,
  isOn,
  MARIADB_COLUMNS,
  MARIADB_POSITIONS,
  MYSQL_COLUMNS,
  MYSQL_POSITIONS,
} from './position-queries.js';

const ROLE_COLUMNS =
  '@@global.read_only AS read_only, @@global.innodb_read_only AS engine_read_only, @@server_id AS id';
const VARIABLES_SQL = `SHOW GLOBAL VARIABLES
  WHERE Variable_name IN ('wsrep_on', 'wsrep_gtid_mode', 'aurora_version', 'group_replication_group_name')`;
const GALERA_SQL = "SHOW GLOBAL STATUS LIKE 'wsrep_ready'";
const AURORA_LAG_SQL = `SELECT replica_lag_in_milliseconds AS lag_ms FROM information_schema.replica_host_status
  WHERE server_id = @@aurora_server_id`;

/** What does not change while a server runs. */
interface Flavour {
  readonly mariadb: boolean;
  readonly group: 'galera' | 'aurora' | 'group-replication' | undefined;
  readonly gtids: PositionQuery;
  readonly replicaStatusSql: string;
  readonly binlogStatusSql: string;
}

export class MySqlInspector implements Inspector {
  readonly #connection: Connection;
  readonly #queries: Record<'gtids' | 'role' | 'readOnly' | 'replica' | 'binlog' | 'group', OptionalQuery>;
  #flavour: Flavour | undefined;
  #report: Report | undefined;

  constructor(connection: Connection) {
    const query = (): OptionalQuery => new OptionalQuery(connection);
    this.#connection = connection;
    this.#queries = {
      gtids: query(),
      role: query(),
      readOnly: query(),
      replica: query(),
      binlog: query(),
      group: query(),
    };
  }

  async probe(): Promise<Report> {
    this.#flavour ??= await this.#askFlavour();
    const flavour = this.#flavour;
    const { gtids, replica, group } = this.#queries;
    const channels = await replica.ask(flavour.replicaStatusSql);
    const detailed = await gtids.ask(`SELECT ${ROLE_COLUMNS}, ${flavour.mariadb ? MARIADB_COLUMNS : MYSQL_COLUMNS}`);
    const [row = {}] = detailed ?? (await this.#askRole());
    const writable = !isOn(row.read_only ?? '0') && !isOn(row.engine_read_only ?? '0');
    // It shares its writer's storage, and has neither replica threads nor a position.
    const auroraReader = flavour.group === 'aurora' && isOn(row.engine_read_only ?? '0');
    const found =
      detailed && !auroraReader ? await this.#findPositions(flavour, row, channels ?? [], writable) : undefined;
    const [galera] = (flavour.group === 'galera' && (await group.ask(GALERA_SQL))) || [];
    const [aurora] = (auroraReader && (await group.ask(AURORA_LAG_SQL))) || [];
    const [channel = {}] = channels ?? [];
    const behindSeconds = channel.Seconds_Behind_Source ?? channel.Seconds_Behind_Master;
    const { written, applied } = found ?? NO_POSITIONS;
    this.#report = {
      written,
      applied,
      serverId: this.#connection.serverId,
      writable,
      replication: auroraReader ? 'streaming' : toReplication(channels),
      feed: flavour.group && 'group',
      unavailable:
        galera?.Value === 'OFF'
          ? 'its Galera cluster has no quorum for it, or it is joining (wsrep_ready is OFF)'
          : undefined,
      shipped: written && flavour.mariadb ? parseMariaDbGtids(row.logged ?? '') : written,
      inherited: applied,
      positionQuery: written || applied ? found?.query : undefined,
      positionProblem: written || applied?.kind === 'binlog' ? undefined : this.#whyNoPosition(flavour, auroraReader),
      lineage: row.id ?? undefined,
      source: auroraReader ? undefined : (channel.Source_Server_Id ?? channel.Master_Server_Id ?? undefined),
      behindMs: aurora?.lag_ms ? Number(aurora.lag_ms) : behindSeconds ? Number(behindSeconds) * 1000 : undefined,
    };
    return this.#report;
  }

  async positions(): Promise<Positions> {
    const { positionQuery, written } = this.#report ?? {};
    if (!positionQuery) return NO_POSITIONS;
    return positionQuery.read(
      await this.#connection.ask(written ? positionQuery.writtenSql : positionQuery.appliedSql),
    );
  }

  /** By GTIDs, or on a MySQL without them by the binary log. */
  async #findPositions(
    { mariadb, gtids, binlogStatusSql, replicaStatusSql }: Flavour,
    row: TextRow,
    channels: readonly TextRow[],
    writable: boolean,
  ): Promise<Positions & { readonly query: PositionQuery }> {
    if (mariadb || row.gtid_mode === 'ON') return { ...gtids.read([row]), query: gtids };
    const query = binlogPositions(row.id ?? undefined, binlogStatusSql, replicaStatusSql);
    const { applied } = query.read(channels);
    const mayBePrimary = channels.length === 0 || (writable && toReplication(channels) === 'stopped');
    const status = mayBePrimary ? await this.#queries.binlog.ask(binlogStatusSql) : undefined;
    const { written } = query.read(status ?? []);
    return { written, applied: written ? undefined : applied, query };
  }

  #whyNoPosition({ mariadb }: Flavour, auroraReader: boolean): string {
    const { gtids, binlog, replica } = this.#queries;
    if (auroraReader) return 'an Aurora reader has none';
    if (gtids.problem) return gtids.problem;
    if (mariadb) return 'the binary log is off (log_bin), so writes get no GTID';
    const refusal = binlog.problem ?? replica.problem;
    return `gtid_mode is not ON${refusal ? `, and the binary log's position is not told: ${refusal}` : ''}`;
  }

  /** A server that only speaks MySQL's protocol may know none of the variables, and is then taken to be writable. */
  async #askRole(): Promise<TextRow[]> {
    const { role, readOnly } = this.#queries;
    return (
      (await role.ask(`SELECT ${ROLE_COLUMNS}`)) ??
      (await readOnly.ask('SELECT @@global.read_only AS read_only')) ??
      this.#connection.ask('SELECT 1 AS alive')
    );
  }

  async #askFlavour(): Promise<Flavour> {
    const ask = async (sql: string): Promise<TextRow[]> => (await new OptionalQuery(this.#connection).ask(sql)) ?? [];
    const version = String((await ask('SELECT VERSION() AS version'))[0]?.version);
    const variables = new Map((await ask(VARIABLES_SQL)).map((row) => [row.Variable_name, row.Value]));
    const mariadb = /mariadb/i.test(version);
    const [major = 0, minor = 0, patch = 0] = version.split('.').map((part) => Number.parseInt(part, 10));
    const release = mariadb ? 0 : major * 10_000 + minor * 100 + patch;
    const galera = variables.get('wsrep_on') === 'ON';
    const managed = variables.get('group_replication_group_name') ? 'group-replication' : undefined;
    const ownNumbers = galera && variables.get('wsrep_gtid_mode') !== 'ON';
    return {
      mariadb,
      group: galera ? 'galera' : variables.has('aurora_version') ? 'aurora' : managed,
      gtids: !mariadb ? MYSQL_POSITIONS : ownNumbers ? GALERA_POSITIONS : MARIADB_POSITIONS,
      replicaStatusSql: mariadb ? 'SHOW ALL SLAVES STATUS' : `SHOW ${release >= 80_022 ? 'REPLICA' : 'SLAVE'} STATUS`,
      binlogStatusSql: `SHOW ${release >= 80_200 ? 'BINARY LOG' : 'MASTER'} STATUS`,
    };
  }
}

function toReplication(channels: readonly TextRow[] | undefined): Replication {
  if (!channels) return 'unknown';
  if (channels.length === 0) return 'none';
  const threads = channels.flatMap((channel) => [
    channel.Replica_IO_Running ?? channel.Slave_IO_Running,
    channel.Replica_SQL_Running ?? channel.Slave_SQL_Running,
  ]);
  if (threads.every((state) => state === 'Yes')) return 'streaming';
  return threads.every((state) => state === 'No') ? 'stopped' : 'stalled';
}
