import type { Connection, TextRow } from '../connection.js';
import { OptionalQuery } from '../optional-query.js';
import { merge } from '../position.js';
import type { Inspector, Positions, Replication, Report } from '../report.js';
import { parseMariaDbGtids } from './mariadb-gtid.js';
import { parseGtidSet } from './mysql-gtid.js';

const ROLE_COLUMNS =
  '@@global.read_only AS read_only, @@global.innodb_read_only AS engine_read_only, @@server_id AS id';

/** What MariaDB and MySQL spell differently. */
interface Flavour {
  readonly positionColumns: string;
  readonly statusSql: string;
  readonly withoutGtids: string;
  toPositions(row: TextRow): Positions;
}

const MARIADB: Flavour = {
  positionColumns: '@@global.gtid_binlog_pos AS logged, @@global.gtid_slave_pos AS replayed, @@log_bin AS log_bin',
  statusSql: 'SHOW ALL SLAVES STATUS',
  withoutGtids: 'the binary log is off (log_bin), so writes get no GTID',
  toPositions(row: TextRow): Positions {
    const logged = parseMariaDbGtids(row.logged ?? '');
    const replayed = parseMariaDbGtids(row.replayed ?? '');
    const written = isOn(row.log_bin) && logged && replayed ? merge(logged, replayed) : undefined;
    // A write made on a replica itself advances its binary log, and proves nothing.
    return { written, applied: row.replayed ? replayed : (written ?? replayed) };
  },
};

function mysqlFlavour(version: string): Flavour {
  const [major = 0, minor = 0, patch = 0] = version.split('.').map((part) => Number.parseInt(part, 10));
  const saysReplica = major * 10_000 + minor * 100 + patch >= 80_022;
  return {
    positionColumns: '@@global.gtid_executed AS executed, @@global.gtid_mode AS gtid_mode',
    statusSql: saysReplica ? 'SHOW REPLICA STATUS' : 'SHOW SLAVE STATUS',
    withoutGtids: 'gtid_mode is not ON',
    toPositions(row: TextRow): Positions {
      const executed = row.gtid_mode === 'ON' ? parseGtidSet(row.executed ?? '') : undefined;
      return { written: executed, applied: executed };
    },
  };
}

export class MySqlInspector implements Inspector {
  readonly #connection: Connection;
  readonly #positionQuery: OptionalQuery;
  readonly #statusQuery: OptionalQuery;
  #flavour: Flavour | undefined;

  constructor(connection: Connection) {
    this.#connection = connection;
    this.#positionQuery = new OptionalQuery(connection);
    this.#statusQuery = new OptionalQuery(connection);
  }

  async probe(): Promise<Report> {
    const flavour = await this.#askFlavour();
    const channels = await this.#statusQuery.ask(flavour.statusSql);
    const detailed = await this.#positionQuery.ask(`SELECT ${ROLE_COLUMNS}, ${flavour.positionColumns}`);
    const [row = {}] = detailed ?? (await this.#connection.ask(`SELECT ${ROLE_COLUMNS}`));
    const { written, applied } = detailed ? flavour.toPositions(row) : NO_POSITIONS;
    const [channel = {}] = channels ?? [];
    const behindSeconds = channel.Seconds_Behind_Source ?? channel.Seconds_Behind_Master;
    return {
      written,
      applied,
      serverId: this.#connection.serverId,
      writable: !isOn(row.read_only) && !isOn(row.engine_read_only),
      replication: toReplication(channels),
      shipped: written,
      positionProblem: written ? undefined : (this.#positionQuery.problem ?? flavour.withoutGtids),
      lineage: row.id ?? undefined,
      source: channel.Source_Server_Id ?? channel.Master_Server_Id ?? undefined,
      behindMs: behindSeconds ? Number(behindSeconds) * 1000 : undefined,
    };
  }

  async positions(): Promise<Positions> {
    const flavour = await this.#askFlavour();
    const [row] = (await this.#positionQuery.ask(`SELECT ${flavour.positionColumns}`)) ?? [];
    return row ? flavour.toPositions(row) : NO_POSITIONS;
  }

  async #askFlavour(): Promise<Flavour> {
    if (this.#flavour) return this.#flavour;
    const version = String((await this.#connection.ask('SELECT VERSION() AS version'))[0]?.version);
    this.#flavour = /mariadb/i.test(version) ? MARIADB : mysqlFlavour(version);
    return this.#flavour;
  }
}

const NO_POSITIONS: Positions = { written: undefined, applied: undefined };

function isOn(value: string | null | undefined): boolean {
  return value !== '0' && value !== 'OFF';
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
