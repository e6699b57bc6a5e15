import { expect, it } from 'vitest';
import { MySqlInspector } from '../../src/engines/mysql/inspector.js';
import { MARIADB_POSITIONS } from '../../src/engines/mysql/position-queries.js';
import { covers, formatPosition } from '../../src/engines/position.js';
import { PostgresInspector } from '../../src/engines/postgres/inspector.js';
import { formatMark, parseMark } from '../../src/session/mark.js';

// These servers are no part of the suite. The answers have the column names of their manuals, and test only our reading.
function probe(Inspector, answers) {
  const ask = async (sql) => {
    const known = Object.keys(answers).find((text) => sql.includes(text));
    if (!known) throw new Error('unknown function');
    return answers[known];
  };
  return new Inspector({ ask, serverId: 'id', dead: false }).probe();
}

it.each([PostgresInspector, MySqlInspector])(
  'takes a server that knows none of its questions for writable',
  async (Inspector) => {
    expect(await probe(Inspector, { 'SELECT 1': [{ alive: '1' }] })).toMatchObject({
      writable: true,
      replication: 'unknown',
      written: undefined,
      positionProblem: 'unknown function',
    });
  },
);

it("takes an Aurora reader's lag from its own status", async () => {
  const postgres = await probe(PostgresInspector, {
    'AS read_only': [{ standby: 't', read_only: 'on' }],
    aurora_replica_status: [{ lag_ms: '23' }],
  });
  const mysql = await probe(MySqlInspector, {
    'VERSION()': [{ version: '8.0.32' }],
    'GLOBAL VARIABLES': [{ Variable_name: 'aurora_version', Value: '3.05.2' }],
    'REPLICA STATUS': [],
    gtid_executed: [{ read_only: '0', engine_read_only: '1', id: '7', executed: '', gtid_mode: 'ON' }],
    replica_host_status: [{ lag_ms: '23' }],
  });
  for (const report of [postgres, mysql])
    expect(report).toMatchObject({ writable: false, replication: 'streaming', applied: undefined, behindMs: 23 });
});

it('uses the binary log without GTIDs, and leaves that position out of marks', async () => {
  const server = (id, channels) =>
    probe(MySqlInspector, {
      'VERSION()': [{ version: '8.4.2' }],
      'REPLICA STATUS': channels,
      'BINARY LOG STATUS': [{ File: 'binlog.000010', Position: '400' }],
      gtid_executed: [{ read_only: '0', engine_read_only: '0', id, executed: '', gtid_mode: 'OFF' }],
    });
  const { written } = await server('1', []);
  const has = async ([Source_Server_Id, Relay_Source_Log_File, Exec_Source_Log_Pos]) =>
    covers((await server('2', [{ Source_Server_Id, Relay_Source_Log_File, Exec_Source_Log_Pos }])).applied, written);
  const replicas = [
    ['1', 'binlog.000010', '400'],
    ['1', 'binlog.000011', '4'],
    ['1', 'binlog.000009', '900'],
    ['3', 'binlog.000011', '4'],
  ];
  expect(await Promise.all(replicas.map(has))).toEqual([true, true, false, false]);
  const mark = { position: written, writtenAtEpochMs: 1, pinned: false };
  expect(parseMark(formatMark(mark))).toEqual({ ...mark, position: undefined });
});

it("asks no replica for the domain of MariaDB's former source, but for what a promoted server has replayed", () => {
  const row = { logged: '', replayed: '0-1-40,7-99-500', log_bin: '1', domain_id: '0' };
  expect(formatPosition(MARIADB_POSITIONS.read([row]).written)).toBe('m0-1-40');
});
