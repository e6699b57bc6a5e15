import { afterAll, beforeAll, expect, test } from 'vitest';
import { ADMIN, DATABASE } from '../../tools/servers/accounts.js';
import { type Cluster, startCluster, waitFor } from '../../tools/servers/index.js';
import { advised, cliInProcess, saved } from '../cli/cli.js';
import { failureOf } from '../support/traffic.js';
import { connect, doctor, PATIENT, readOwnWrites, write, writerOf } from './workload.js';

let publisher: Cluster;
let subscriber: Cluster;

beforeAll(async () => {
  publisher = await startCluster('postgres', { replicas: 0 });
  subscriber = await startCluster('postgres', { replicas: 0 });
  const { primary } = publisher;
  await primary.admin("ALTER SYSTEM SET wal_level = 'logical'");
  await primary.kill();
  await primary.start();
  await primary.admin('CREATE PUBLICATION everything FOR ALL TABLES');
  const source = `host=127.0.0.1 port=${primary.directPort} dbname=${DATABASE} user=${ADMIN.user} password=${ADMIN.password}`;
  await subscriber.primary.admin(
    `CREATE SUBSCRIPTION feed CONNECTION '${source}' PUBLICATION everything WITH (copy_data = false)`,
  );
});
afterAll(() => Promise.all([publisher?.stop(), subscriber?.stop()]));

const config = () =>
  publisher.config({
    replication: { write: publisher.primary.node, read: [{ ...subscriber.primary.node, name: 'subscriber' }] },
  });

test('a logical subscriber takes reads, and own writes are seen', async () => {
  const db = await connect(config());
  const id = await db.session(() => write(db, publisher));
  await waitFor(() => writerOf(id, subscriber.primary), PATIENT);
  const { rows } = await db.query('SELECT inet_server_port() AS port', [], { consistency: 'eventual' });
  expect(rows).toEqual([{ port: subscriber.primary.directPort }]);
  await readOwnWrites(db, publisher);
});

test('status and doctor accept it, and doctor mends a subscription that is disabled', async () => {
  const accepted = { healthy: true, found: ['subscriber positions-unavailable'] };
  expect(await doctor(config())).toMatchObject(accepted);
  const status = await cliInProcess(['status', '-c', await saved('db.json', JSON.stringify(config()))]);
  expect(status).toMatchObject({ code: 0, stderr: '' });
  await subscriber.primary.admin('ALTER SUBSCRIPTION feed DISABLE');
  const { findings } = await doctor(config());
  expect(findings[0]).toMatchObject({ node: 'subscriber', code: 'replica-stopped', severity: 'error' });
  await subscriber.primary.admin(advised(findings[0].remedy));
  await waitFor(async () => (await doctor(config())).healthy, PATIENT);
});

test('it never takes a write, even with the publisher gone', async () => {
  const db = await connect({ ...config(), failover: { waitMs: 3000 } });
  await publisher.primary.kill();
  expect((await failureOf(write(db, publisher))).code).toMatch(/NO_NODE_AVAILABLE|OUTCOME_UNKNOWN/);
  expect((await failureOf(write(db, publisher))).code).toBe('NO_NODE_AVAILABLE');
});
