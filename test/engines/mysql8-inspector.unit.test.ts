import { expect, it } from 'vitest';
import { MySqlInspector } from '../../src/engines/mysql/inspector.js';
import { formatPosition } from '../../src/engines/position.js';

// No MySQL 8 server is part of the suite. These answers have the column names of its manual, and test only our reading.
const UUID = 'aaaaaaaa-0000-0000-0000-000000000001';

function inspect(version, gtidMode, status) {
  const asked: string[] = [];
  const ask = async (sql) => {
    asked.push(sql);
    if (sql.includes('VERSION()')) return [{ version }];
    if (sql.startsWith('SHOW')) return [status];
    return [{ read_only: '1', engine_read_only: '0', id: '2', executed: `${UUID}:1-5:8`, gtid_mode: gtidMode }];
  };
  return new MySqlInspector({ ask, serverId: 'id', dead: false }).probe().then((report) => ({ report, asked }));
}

it('speaks to 8.4 in its words', async () => {
  const status = {
    Replica_IO_Running: 'Yes',
    Replica_SQL_Running: 'Yes',
    Source_Server_Id: '1',
    Seconds_Behind_Source: '3',
  };
  const { report, asked } = await inspect('8.4.2', 'ON', status);
  expect(asked).toContain('SHOW REPLICA STATUS');
  expect(report).toMatchObject({ writable: false, replication: 'streaming', source: '1', behindMs: 3000 });
  expect(formatPosition(report.applied)).toBe(`g${UUID}:1-5:8`);
});

it('speaks to an early 8.0 in the old words, and has no position without gtid_mode', async () => {
  const { report, asked } = await inspect('8.0.21-log', 'OFF', {
    Slave_IO_Running: 'Connecting',
    Slave_SQL_Running: 'Yes',
  });
  expect(asked).toContain('SHOW SLAVE STATUS');
  expect(report).toMatchObject({ replication: 'stalled', applied: undefined, positionProblem: 'gtid_mode is not ON' });
});
