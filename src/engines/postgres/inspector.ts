import type { Connection, TextRow } from '../connection.js';
import { OptionalQuery } from '../optional-query.js';
import type { Position } from '../position.js';
import { type Inspector, NO_POSITIONS, type PositionQuery, type Positions, type Report } from '../report.js';
import { endOfLastRecord, parseLsn, replayableLsn, type WalLayout } from './lsn.js';

const LAYOUT_SQL = `SELECT system_identifier, wal_block_size, bytes_per_wal_segment
  FROM pg_control_system(), pg_control_init()`;

const ROLE_COLUMNS = "pg_is_in_recovery() AS standby, current_setting('transaction_read_only') AS read_only";

// Only the insert position is sure to lie behind a commit made with synchronous_commit = off.
const LSN_COLUMN = `CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn()
  ELSE pg_current_wal_insert_lsn() END AS lsn`;

// A standby's control file learns of a new timeline late; the WAL receiver knows at once, but tells only pg_monitor.
const RECORDED_TIMELINE =
  'greatest((pg_control_checkpoint()).timeline_id, (pg_control_recovery()).min_recovery_end_timeline)';
const OWN_TIMELINE = "('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::int";

const POSITION_SQL = `SELECT pg_is_in_recovery()::int AS in_recovery, ${LSN_COLUMN},
  (pg_control_system()).system_identifier::text AS system,
  CASE WHEN pg_is_in_recovery() THEN coalesce(nullif((pg_stat_get_wal_receiver()).received_tli, 0), ${RECORDED_TIMELINE})
    ELSE ${OWN_TIMELINE} END AS timeline`;

// An origin that is not named pg_… belongs to an extension that replicates logically.
const PROBE_SQL = `SELECT ${ROLE_COLUMNS}, ${LSN_COLUMN}, pg_last_wal_replay_lsn() AS replayed,
  CASE WHEN NOT pg_is_in_recovery() THEN pg_current_wal_flush_lsn() END AS flushed,
  CASE WHEN pg_is_in_recovery() THEN ${RECORDED_TIMELINE} ELSE ${OWN_TIMELINE} END AS timeline,
  extract(epoch FROM now() - pg_last_xact_replay_timestamp()) AS replay_age_seconds,
  CASE WHEN pg_is_in_recovery() THEN r.pid IS NOT NULL AND coalesce(r.status, 'streaming') = 'streaming'
    AND NOT pg_is_wal_replay_paused() END AS streaming,
  CASE WHEN r.status = 'streaming' THEN nullif(r.received_tli, 0) END AS source,
  EXISTS (SELECT FROM pg_stat_get_wal_senders()) AS sending,
  EXISTS (SELECT FROM pg_stat_get_subscription(NULL))
    OR EXISTS (SELECT FROM pg_replication_origin WHERE left(roname, 3) <> 'pg_') AS subscribed
  FROM (SELECT) AS one LEFT JOIN pg_stat_wal_receiver AS r ON true`;

const AURORA_LAG_SQL = `SELECT replica_lag_in_msec AS lag_ms FROM aurora_replica_status()
  WHERE server_id = aurora_db_instance_identifier()`;

interface Stream extends WalLayout {
  readonly system: bigint;
}

export class PostgresInspector implements Inspector {
  readonly #connection: Connection;
  readonly #queries: Record<'details' | 'role' | 'readOnly' | 'aurora', OptionalQuery>;
  #stream: Stream | undefined;
  #positionQuery: PositionQuery | undefined;
  #standby = false;
  #timeline = 0;

  constructor(connection: Connection) {
    const query = (): OptionalQuery => new OptionalQuery(connection);
    this.#connection = connection;
    this.#queries = { details: query(), role: query(), readOnly: query(), aurora: query() };
  }

  async probe(): Promise<Report> {
    const { details, aurora } = this.#queries;
    this.#stream ??= await this.#askStream();
    const stream = this.#stream;
    const detailed = stream && (await details.ask(PROBE_SQL));
    const [row = {}] = detailed ?? (await this.#askRole());
    const standby = row.standby === 't';
    this.#standby = standby;
    this.#timeline = detailed ? Math.max(this.#timeline, Number(row.timeline), Number(row.source)) : 0;
    this.#positionQuery ??= stream && positionQueryFor(stream);
    const [own] = (standby && !detailed && (await aurora.ask(AURORA_LAG_SQL))) || [];
    const at = (lsn: bigint): Position | undefined => stream && toPosition(stream, this.#timeline, lsn);
    return {
      ...toPositions(stream, this.#timeline, standby, row.lsn),
      serverId: this.#connection.serverId,
      writable: !standby && (row.read_only ?? row.transaction_read_only) !== 'on',
      replication: !row.standby ? 'unknown' : !standby ? 'none' : row.streaming === 'f' ? 'stalled' : 'streaming',
      feed: !standby && row.subscribed === 't' ? 'subscription' : undefined,
      shipped: stream && row.flushed ? at(replayableLsn(parseLsn(row.flushed), stream)) : undefined,
      inherited: row.replayed ? at(parseLsn(row.replayed)) : undefined,
      hasReplicas: row.sending === 't',
      positionQuery: detailed && this.#positionQuery,
      positionProblem: details.problem,
      lineage: detailed ? String(this.#timeline) : undefined,
      source: row.source ?? undefined,
      behindMs: own?.lag_ms ? Number(own.lag_ms) : undefined,
      replayAgeMs: standby && row.replay_age_seconds ? Number(row.replay_age_seconds) * 1000 : undefined,
    };
  }

  async positions(): Promise<Positions> {
    if (this.#timeline === 0) return NO_POSITIONS;
    const [row = {}] = await this.#connection.ask(`SELECT pg_is_in_recovery() AS standby, ${LSN_COLUMN}`);
    // A promotion since the last probe has started a new timeline.
    if ((row.standby === 't') !== this.#standby) return this.probe();
    return toPositions(this.#stream, this.#timeline, this.#standby, row.lsn);
  }

  /** A server that only speaks PostgreSQL's protocol may know none of the functions, and is then taken to be writable. */
  async #askRole(): Promise<TextRow[]> {
    const { role, readOnly } = this.#queries;
    return (
      (await role.ask(`SELECT ${ROLE_COLUMNS}`)) ??
      (await readOnly.ask('SHOW transaction_read_only')) ??
      this.#connection.ask('SELECT 1 AS alive')
    );
  }

  async #askStream(): Promise<Stream | undefined> {
    const [row] = (await this.#queries.details.ask(LAYOUT_SQL)) ?? [];
    const numbers = [row?.system_identifier, row?.wal_block_size, row?.bytes_per_wal_segment];
    if (!numbers.every((text) => /^-?[1-9]\d*$/.test(text ?? ''))) return undefined;
    const [system = 0n, pageBytes = 0n, segmentBytes = 0n] = numbers.map((text) => BigInt(String(text)));
    return { system: BigInt.asUintN(64, system), pageBytes, segmentBytes };
  }
}

/** The answer names its own system and timeline, as any server behind an address may give it. */
function positionQueryFor({ pageBytes, segmentBytes }: WalLayout): PositionQuery {
  return {
    writtenSql: POSITION_SQL,
    appliedSql: POSITION_SQL,
    read([row]: readonly TextRow[]): Positions {
      if (!row?.system) return NO_POSITIONS;
      const stream = { system: BigInt.asUintN(64, BigInt(row.system)), pageBytes, segmentBytes };
      return toPositions(stream, Number(row.timeline), Number(row.in_recovery) === 1, row.lsn);
    },
  };
}

function toPositions(stream: Stream | undefined, timeline: number, standby: boolean, lsn?: string | null): Positions {
  if (!lsn || !stream) return NO_POSITIONS;
  if (standby) return { written: undefined, applied: toPosition(stream, timeline, parseLsn(lsn)) };
  return { written: toPosition(stream, timeline, endOfLastRecord(parseLsn(lsn), stream)), applied: undefined };
}

function toPosition({ system }: Stream, timeline: number, lsn: bigint): Position {
  return { kind: 'lsn', system, timeline, lsn };
}
