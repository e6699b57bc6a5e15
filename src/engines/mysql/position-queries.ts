import type { TextRow } from '../connection.js';
import { merge } from '../position.js';
import { NO_POSITIONS, type PositionQuery, type Positions } from '../report.js';
import { parseBinlogPosition } from './binlog-position.js';
import { parseMariaDbGtids } from './mariadb-gtid.js';
import { parseGtidSet } from './mysql-gtid.js';

export const MARIADB_COLUMNS: string = `@@global.gtid_binlog_pos AS logged, @@global.gtid_slave_pos AS replayed,
  @@log_bin AS log_bin, @@global.gtid_domain_id AS domain_id`;
export const MYSQL_COLUMNS = '@@global.gtid_executed AS executed, @@global.gtid_mode AS gtid_mode';

export function isOn(value: string | null | undefined): boolean {
  return value !== '0' && value !== 'OFF';
}

export const MARIADB_POSITIONS: PositionQuery = {
  writtenSql: `SELECT ${MARIADB_COLUMNS}`,
  appliedSql: `SELECT ${MARIADB_COLUMNS}`,
  read([row = {}]: readonly TextRow[]): Positions {
    const logged = parseMariaDbGtids(row.logged ?? '');
    const replayed = parseMariaDbGtids(row.replayed ?? '');
    if (!logged || !replayed || !isOn(row.log_bin)) return { written: undefined, applied: replayed };
    // A promoted replica need not have logged what it replayed. But a domain of some former source, which it neither
    // logs nor writes to, no replica can get from it.
    const inherited = [...replayed.domains].filter(([id]) => logged.domains.has(id) || String(id) === row.domain_id);
    const written = merge(logged, { kind: 'mariadb', domains: new Map(inherited) });
    // A write made on a replica itself advances its binary log, and proves nothing.
    return { written, applied: row.replayed ? replayed : written };
  },
};

/** Without `wsrep_gtid_mode` each member of a Galera cluster numbers the same writes in its own way. */
export const GALERA_POSITIONS: PositionQuery = {
  ...MARIADB_POSITIONS,
  read: (rows) => ({ written: MARIADB_POSITIONS.read(rows).written, applied: undefined }),
};

export const MYSQL_POSITIONS: PositionQuery = {
  writtenSql: `SELECT ${MYSQL_COLUMNS}`,
  appliedSql: `SELECT ${MYSQL_COLUMNS}`,
  read([row = {}]: readonly TextRow[]): Positions {
    const executed = row.gtid_mode === 'ON' ? parseGtidSet(row.executed ?? '') : undefined;
    return { written: executed, applied: executed };
  },
};

/** The binary log's status does not say whose it is, so `writtenSql` is good only on the server with this id. */
export function binlogPositions(ownId: string | undefined, writtenSql: string, appliedSql: string): PositionQuery {
  return {
    writtenSql,
    appliedSql,
    read(rows: readonly TextRow[]): Positions {
      const [row] = rows;
      if (!row || rows.length > 1) return NO_POSITIONS;
      const applied = parseBinlogPosition(
        row.Source_Server_Id ?? row.Master_Server_Id,
        row.Relay_Source_Log_File ?? row.Relay_Master_Log_File,
        row.Exec_Source_Log_Pos ?? row.Exec_Master_Log_Pos,
      );
      return { written: parseBinlogPosition(ownId, row.File, row.Position), applied };
    },
  };
}
