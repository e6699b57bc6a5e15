import type { Connection, TextRow } from '../connection.js';
import { OptionalQuery } from '../optional-query.js';
import type { Position } from '../position.js';
import type { Inspector, Positions, Report } from '../report.js';
import { endOfLastRecord, parseLsn, replayableLsn, type WalLayout } from './lsn.js';

const LAYOUT_SQL = `SELECT system_identifier, wal_block_size, bytes_per_wal_segment
  FROM pg_control_system(), pg_control_init()`;

const ROLE_COLUMNS = "pg_is_in_recovery() AS standby, current_setting('transaction_read_only') AS read_only";

// Only the insert position is sure to lie behind a commit made with synchronous_commit = off.
const POSITION_COLUMNS = `CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn()
  ELSE pg_current_wal_insert_lsn() END AS lsn`;

// A standby's control file learns of a new timeline late; the WAL receiver knows at once, but tells only pg_monitor.
// The replay timestamp says nothing on a quiet server, so it counts only beside a real backlog.
const PROBE_SQL = `SELECT ${ROLE_COLUMNS}, ${POSITION_COLUMNS},
  CASE WHEN NOT pg_is_in_recovery() THEN pg_current_wal_flush_lsn() END AS flushed,
  CASE WHEN pg_is_in_recovery()
    THEN greatest((pg_control_checkpoint()).timeline_id, (pg_control_recovery()).min_recovery_end_timeline)
    ELSE ('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::int END AS timeline,
  CASE WHEN pg_is_in_recovery() AND pg_last_wal_receive_lsn() - pg_last_wal_replay_lsn() > 16777216
    THEN extract(epoch FROM now() - pg_last_xact_replay_timestamp()) END AS behind_seconds,
  r.pid IS NOT NULL AND coalesce(r.status, 'streaming') = 'streaming' AS receiving,
  CASE WHEN r.status = 'streaming' THEN nullif(r.received_tli, 0) END AS source
  FROM (SELECT) AS one LEFT JOIN pg_stat_wal_receiver AS r ON true`;

interface Stream extends WalLayout {
  readonly system: bigint;
}

export class PostgresInspector implements Inspector {
  readonly #connection: Connection;
  readonly #question: OptionalQuery;
  #stream: Stream | undefined;
  #standby = false;
  #timeline = 0;

  constructor(connection: Connection) {
    this.#connection = connection;
    this.#question = new OptionalQuery(connection);
  }

  async probe(): Promise<Report> {
    this.#stream ??= await this.#askStream();
    const detailed = this.#stream && (await this.#question.ask(PROBE_SQL));
    const [row = {}] = detailed ?? (await this.#connection.ask(`SELECT ${ROLE_COLUMNS}`));
    this.#standby = row.standby === 't';
    this.#timeline = detailed ? Math.max(this.#timeline, Number(row.timeline), Number(row.source)) : 0;
    const flushed = this.#stream && row.flushed ? replayableLsn(parseLsn(row.flushed), this.#stream) : undefined;
    return {
      ...this.#toPositions(row),
      serverId: this.#connection.serverId,
      writable: !this.#standby && row.read_only === 'off',
      replication: !this.#standby ? 'none' : row.receiving === 'f' ? 'stalled' : 'streaming',
      shipped: this.#toPosition(flushed),
      positionProblem: this.#question.problem,
      lineage: detailed ? String(this.#timeline) : undefined,
      source: row.source ?? undefined,
      behindMs: row.behind_seconds ? Number(row.behind_seconds) * 1000 : undefined,
    };
  }

  async positions(): Promise<Positions> {
    if (this.#timeline === 0) return { written: undefined, applied: undefined };
    const [row = {}] = await this.#connection.ask(`SELECT pg_is_in_recovery() AS standby, ${POSITION_COLUMNS}`);
    // A promotion since the last probe has started a new timeline.
    return (row.standby === 't') === this.#standby ? this.#toPositions(row) : this.probe();
  }

  async #askStream(): Promise<Stream | undefined> {
    const [row] = (await this.#question.ask(LAYOUT_SQL)) ?? [];
    if (!row) return undefined;
    return {
      system: BigInt.asUintN(64, BigInt(String(row.system_identifier))),
      pageBytes: BigInt(String(row.wal_block_size)),
      segmentBytes: BigInt(String(row.bytes_per_wal_segment)),
    };
  }

  #toPositions({ lsn }: TextRow): Positions {
    if (!lsn || !this.#stream) return { written: undefined, applied: undefined };
    if (this.#standby) return { written: undefined, applied: this.#toPosition(parseLsn(lsn)) };
    return { written: this.#toPosition(endOfLastRecord(parseLsn(lsn), this.#stream)), applied: undefined };
  }

  #toPosition(lsn: bigint | undefined): Position | undefined {
    if (lsn === undefined || !this.#stream) return undefined;
    return { kind: 'lsn', system: this.#stream.system, timeline: this.#timeline, lsn };
  }
}
