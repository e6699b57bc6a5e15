import { describe, expect, onTestFinished, test } from 'vitest';
import { APP, ENGINES, type Engine, startCluster, startHop, startRedis, waitFor } from '../../tools/servers/index.js';
import { start } from '../package/run.js';
import { nextId } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';
import { advised, binPath, cli, cliInProcess, configFile, doctorOn, envOf, saved } from './cli.js';

function createLogin(engine: Engine, user: string, limit = 0) {
  return engine === 'postgres'
    ? `CREATE ROLE ${user} LOGIN PASSWORD '${APP.password}' ${limit ? `CONNECTION LIMIT ${limit} IN ROLE pg_monitor` : ''}`
    : `CREATE USER ${user} IDENTIFIED BY '${APP.password}' WITH MAX_USER_CONNECTIONS ${limit};
       GRANT SELECT ON app.* TO ${user}${limit ? `; GRANT SLAVE MONITOR ON *.* TO ${user}` : ''}`;
}

describe.each(ENGINES)('%s', (engine) => {
  const fixture = useCluster(engine, { tls: true });
  const doctor = async (overrides = {}, ...args: string[]) =>
    doctorOn(await configFile(fixture.cluster, overrides), ...args);
  const write = () => fixture.cluster.primary.admin(`INSERT INTO notes VALUES (${nextId()}, 'x')`);

  describe('status', () => {
    test('shows a healthy cluster from the environment', async () => {
      const { cluster } = fixture;
      const { code, stdout, stderr } = await cli(['status'], envOf(cluster));
      expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
      expect(stdout.trimEnd().split('\n')).toEqual([
        expect.stringMatching(/^NODE +ROLE +POOL +STATE +LAG +LATENCY +NOTE$/),
        expect.stringMatching(`^127.0.0.1:${cluster.primary.port} +primary +write +up +0 ms +[\\d.]+ ms$`),
        ...cluster.replicas.map(({ port }) => expect.stringMatching(`:${port} +replica +read +up +0 ms +[\\d.]+ ms$`)),
      ]);
    });

    test('--json has the shape of db.status(), whatever logger is set', async () => {
      const db = fixture.open();
      await db.connect();
      const { stdout } = await cli(['status', '--json', '-c', await configFile(fixture.cluster, { logger: 'trace' })]);
      const measured = { lagMs: 0, latencyMs: expect.any(Number) };
      expect(JSON.parse(stdout)).toEqual({ nodes: db.status().nodes.map((node) => ({ ...node, ...measured })) });
    });

    test('exits with 1 and names what is wrong with each node', async () => {
      const { primary, replicas } = fixture.cluster;
      replicas[0].hop.cut();
      await replicas[1].disconnectReplication();
      await write();
      await primary.setReadOnly(true);
      const { code, stdout } = await cliInProcess(['status', '-c', await configFile(fixture.cluster)]);
      expect(code).toBe(1);
      expect(stdout).toMatch(/^primary .* read-only$/m);
      expect(stdout).toMatch(/^replica1 .* blacklisted +- +- +.*ECONNRE/m);
      expect(stdout).toMatch(/^replica2 .* \d{4,} ms .* replication has stopped$/m);
    });

    test('a replica that receives but does not replay is unhealthy', async () => {
      await fixture.cluster.replicas[0].pauseReplay();
      await write();
      const stdout = expect.stringMatching(/^replica1 .* replication has stopped$/m);
      expect(await cliInProcess(['status', '-c', await configFile(fixture.cluster)])).toMatchObject({
        code: 1,
        stdout,
      });
    });

    test('--watch follows a fault until it is interrupted', async () => {
      const args = [await binPath(), 'status', '--watch', '--json', '-c', await configFile(fixture.cluster)];
      const { child, output, ended } = start(process.execPath, args);
      onTestFinished(() => void child.kill());
      const shows = (state: string) => () =>
        JSON.parse(output.stdout.split('\n').at(-2) ?? '{}').nodes?.[1].state === state;
      await waitFor(shows('up'), { timeoutMs: 30_000, what: 'the first line' });
      fixture.cluster.replicas[0].hop.cut();
      await waitFor(shows('blacklisted'), { timeoutMs: 20_000, what: 'the fault' });
      child.kill('SIGINT');
      expect((await ended).code).toBe(1);
    });
  });

  test('shards have rows of their own, and add up on a server that they share', async () => {
    const { primary, replicas } = fixture.cluster;
    const shards = {
      a: { replication: { write: primary.node, read: replicas[0].node } },
      b: { replication: { write: primary.node } },
    };
    const file = await configFile(fixture.cluster, { replication: undefined, shards, pool: { max: 200 } });
    const { stdout } = await cliInProcess(['status', '-c', file]);
    expect(stdout).toMatch(/^SHARD +NODE .*\na +primary .*\na +replica1 .*\nb +primary .*\n$/);
    expect((await doctorOn(file)).findings).toMatchObject([
      { shard: 'a', node: 'primary', code: 'pool-too-large', problem: expect.stringContaining('402') },
    ]);
  });

  describe('doctor', () => {
    test('finds nothing in a healthy cluster, over TLS, with the primary also listed for reads', async () => {
      const { primary, replicas, ca } = fixture.cluster;
      const read = [...replicas.map(({ node }) => node), { ...primary.node, name: 'twin' }];
      const file = await configFile(fixture.cluster, { ssl: { ca }, replication: { write: primary.node, read } });
      const stdout = 'ok       primary\nok       replica1\nok       replica2\nok       twin\n\nNo problems found.\n';
      expect(await cliInProcess(['doctor', '-c', file])).toEqual({ code: 0, stdout, stderr: '' });
    });

    test('nodes that are down or silent', async () => {
      const { primary, replicas } = fixture.cluster;
      for (const { hop } of [primary, replicas[0]]) hop.cut();
      replicas[1].hop.freeze();
      const file = await configFile(fixture.cluster, { pool: { connectTimeoutMs: 500 } });
      const { code, stdout } = await cliInProcess(['doctor', '-c', file]);
      expect(code).toBe(1);
      expect(stdout).toMatch(`primary: It cannot be reached at 127.0.0.1:${primary.port}`);
      expect(stdout).toMatch(/^error +replica1: .*\n +Fix: Start the server/m);
      expect(stdout).toMatch(/^error +replica2: .*\n +Fix: Check the firewalls.*\n\n3 errors, 0 warnings\.$/m);
    });

    test('a wrong password, a wrong database and an unknown authority', async () => {
      const { primary, replicas } = fixture.cluster;
      const read = [
        { ...replicas[0].node, database: 'absent' },
        { ...replicas[1].node, ssl: true },
      ];
      const { found, remedies } = await doctor({
        replication: { write: { ...primary.node, password: 'bad-s3cret' }, read },
      });
      expect(found).toEqual(['primary login-refused', 'replica1 login-refused', 'replica2 tls-refused']);
      expect(remedies).toEqual(
        ['password', 'name of the database', 'ssl.ca'].map((text) => expect.stringContaining(text)),
      );
    });

    test('a read-only primary and stopped replicas, which the advice mends', async () => {
      const { primary, replicas } = fixture.cluster;
      await primary.setReadOnly(true);
      await replicas[0].pauseReplay();
      await replicas[1].disconnectReplication();
      const { found, remedies } = await doctor();
      expect(found).toEqual(['primary primary-read-only', 'replica1 replica-stopped', 'replica2 replica-stopped']);
      for (const statement of advised(remedies[0]).split(/(?<=;) /)) await primary.admin(statement);
      await replicas[0].admin(advised(remedies[1]));
      expect((await doctor()).found).toEqual(['replica2 replica-stopped']);
    });

    test('a replica listed as the primary', async () => {
      const { primary, replicas } = fixture.cluster;
      const replication = { write: replicas[0].node, read: [primary.node] };
      expect(await doctor({ replication })).toMatchObject({ healthy: true, found: ['replica1 write-node-replicates'] });
      expect((await doctor({ replication, failover: { followPromotion: false } })).findings).toMatchObject([
        { node: 'replica1', code: 'primary-read-only', remedy: expect.stringContaining('may be primary') },
        { node: 'primary', code: 'replica-writable' },
      ]);
    });

    test('a promoted replica, and one that follows it', async () => {
      const [promoted, follower] = fixture.cluster.replicas;
      await promoted.promote();
      await follower.follow(promoted);
      await promoted.admin(`INSERT INTO notes VALUES (${nextId()}, 'x')`);
      await follower.caughtUp();
      expect((await doctor()).found).toEqual(['replica1 replica-writable', 'replica2 replica-foreign']);
    });

    test('a read-only node that follows nobody', async () => {
      const [replica] = fixture.cluster.replicas;
      await replica.promote();
      await replica.setReadOnly(true);
      expect((await doctor()).found).toEqual(['replica1 not-a-replica']);
    });

    test('a replica of another cluster, whose nodes offer no TLS', async () => {
      const { primary } = fixture.cluster;
      const other = await startCluster(engine, { replicas: 1 });
      onTestFinished(() => other.stop());
      // Clusters of one template share PostgreSQL's system identifier, and differ from their first promotion on.
      const [stranger, source] = [other.primary, other.replicas[0]];
      await source.promote();
      await stranger.follow(source);
      const read = [
        { ...stranger.node, name: 'stranger' },
        { ...source.node, name: 'plain', ssl: true },
      ];
      const { found, remedies } = await doctor({ replication: { write: primary.node, read } });
      expect(found).toEqual(['stranger replica-foreign', 'plain tls-refused']);
      expect(remedies[1]).toContain('Turn TLS on');
    });

    test('a replica that is behind: a warning, and past maxLagMs an error', async () => {
      const [replica] = fixture.cluster.replicas;
      const delay = async (seconds: number) => {
        if (engine === 'mysql')
          return replica.admin(`STOP SLAVE; CHANGE MASTER TO MASTER_DELAY = ${seconds}; START SLAVE`);
        await replica.admin(`ALTER SYSTEM SET recovery_min_apply_delay = '${seconds}s'`);
        const [{ at }] = await replica.admin('SELECT pg_conf_load_time()::text AS at, pg_reload_conf()');
        await waitFor(async () => (await replica.admin('SELECT 1 WHERE pg_conf_load_time() > $1', [at])).length > 0);
      };
      await delay(600);
      try {
        await write();
        // MariaDB counts in whole seconds, and until the first is over says that it is not behind.
        if (engine === 'mysql')
          await waitFor(async () => (await replica.admin('SHOW SLAVE STATUS'))[0].Seconds_Behind_Master > 0);
        const behind = { node: 'replica1', code: 'replica-behind' };
        expect(await doctor({ pools: { read: { maxLagMs: 500_000 } } })).toMatchObject({
          healthy: true,
          findings: [{ ...behind, severity: 'warning' }],
        });
        expect(await doctor({ pools: { read: { maxLagMs: 500 } } })).toMatchObject({
          healthy: false,
          findings: [behind],
        });
      } finally {
        await delay(0);
      }
    });

    test('missing privileges, which the GRANT mends', async () => {
      const { cluster } = fixture;
      await cluster.primary.admin(createLogin(engine, 'bare'));
      if (engine === 'postgres')
        await cluster.primary.admin('REVOKE EXECUTE ON FUNCTION pg_control_system() FROM PUBLIC');
      try {
        await cluster.caughtUp();
        const { healthy, found, remedies } = await doctor({ user: 'bare' });
        const codes = engine === 'postgres' ? ['positions-unavailable', 'grant-missing'] : ['grant-missing'];
        expect(healthy).toBe(false);
        expect(found).toEqual(cluster.servers.flatMap(({ name }) => codes.map((code) => `${name} ${code}`)));
        for (const remedy of new Set(remedies)) await cluster.primary.admin(advised(remedy));
        await cluster.caughtUp();
        expect((await doctor({ user: 'bare' })).found).toEqual([]);
      } finally {
        if (engine === 'postgres')
          await cluster.primary.admin('GRANT EXECUTE ON FUNCTION pg_control_system() TO PUBLIC');
      }
    });

    test('pools beyond max_connections, in one process or in several', async () => {
      const fitting = engine === 'postgres' ? 296 : 299;
      const alone = await doctor({ pools: { write: { max: fitting + 1 }, read: { max: fitting } } });
      expect(alone.found).toEqual(['primary pool-too-large']);
      expect(alone.remedies[0]).toContain(`pool.max to ${fitting} or less`);
      const { findings } = await doctor({ pools: { write: { max: 2 } } }, '--instances', '30');
      expect(findings.map(({ problem }) => problem)).toEqual(
        Array(2).fill(expect.stringMatching(/330 .*max_connections/)),
      );
    });

    test("a login's own limit, exceeded or used up", async () => {
      const { cluster } = fixture;
      await cluster.primary.admin(createLogin(engine, 'capped', 2));
      const single = { user: 'capped', replication: { write: cluster.primary.node } };
      expect((await doctor(single)).findings).toMatchObject([{ problem: expect.stringContaining('allows 2') }]);
      const db = fixture.open(single);
      await waitFor(() => db.query('SELECT 1').catch(() => false));
      expect((await doctor(single)).found).toEqual(['primary connections-exhausted']);
    });

    test('a failing health.check in a module', async () => {
      const options = JSON.stringify(fixture.cluster.config());
      const health = "{ timeoutMs: 10000, check: (_, node) => node.name !== 'replica2' }";
      const file = await saved('db.mjs', `export default { ...${options}, health: ${health} };`);
      const { findings } = JSON.parse((await cli(['doctor', '--json', '-c', file])).stdout);
      expect(findings).toMatchObject([{ node: 'replica2', code: 'check-failed' }]);
    });

    test('a commit log without its table, and then without a grant', async () => {
      const { cluster } = fixture;
      const failover = { commitLog: true };
      const unusable = (problem: RegExp) => [
        { node: 'primary', code: 'commit-log-unusable', problem: expect.stringMatching(problem) },
      ];
      expect((await doctor({ failover })).findings).toMatchObject(unusable(/exist/));
      await fixture.open({ failover }).setUpCommitLog();
      expect((await doctor({ failover })).found).toEqual([]);
      await cluster.primary.admin(createLogin(engine, 'reading', 100));
      const single = { failover, user: 'reading', replication: { write: cluster.primary.node } };
      expect((await doctor(single)).findings).toMatchObject(unusable(/denied/));
    });

    test('each server behind a balanced address', async () => {
      const { primary, replicas } = fixture.cluster;
      const balanced = await startHop(primary.port, replicas[0].port, replicas[1].port);
      onTestFinished(() => balanced.close());
      const address = { name: 'balanced', host: '127.0.0.1', port: balanced.port };
      const asReader = { replication: { write: primary.node, read: address } };
      expect((await doctor(asReader)).found).toEqual([]);
      const asWriter = await doctor({ replication: { write: address } });
      expect(asWriter.findings.filter(({ code }) => code === 'primary-read-only')).toMatchObject(
        Array(2).fill({ remedy: expect.stringContaining('balancer') }),
      );
      await replicas[1].pauseReplay();
      expect((await doctor(asReader)).findings).toMatchObject([
        { code: 'replica-stopped', problem: expect.stringContaining(`:${replicas[1].directPort}`) },
      ]);
    });

    test('Redis that answers, refuses the login, or is down', async () => {
      const redis = await startRedis();
      onTestFinished(() => redis.stop());
      expect((await doctor({ redis: redis.url })).found).toEqual([]);
      const refused = await doctor({ redis: redis.url.replace('//', '//nobody:s3cret@') });
      expect(refused.findings).toMatchObject([
        { code: 'redis-unreachable', remedy: expect.stringContaining('password') },
      ]);
      redis.hop.cut();
      expect((await doctor({ redis: redis.url })).found).toEqual(['redis redis-unreachable']);
    });
  });
});
