import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { findProgram } from '../../tools/servers/host/find-programs.js';
import { copyFolder, makeFolder } from '../../tools/servers/host/folders.js';
import { reservePort } from '../../tools/servers/host/ports.js';
import { APP, startCluster, startRedis, waitFor } from '../../tools/servers/index.js';
import { MARIADB, STORAGE_OPTIONS } from '../../tools/servers/mysql/mariadb.js';
import { postgresProgram } from '../../tools/servers/postgres/binaries.js';
import { askRedis } from '../../tools/servers/redis.js';
import { cliInProcess, configFile, doctorOn, saved } from './cli.js';

function untilAllAnswer(file: string) {
  const answer = async () => !(await cliInProcess(['status', '-c', file])).stdout.includes('blacklisted');
  return waitFor(answer, { timeoutMs: 40_000, what: 'the server to start' });
}

test('doctor on a Redis that refuses what the library sends, and it writes nothing there', async () => {
  const cluster = await startCluster('postgres', { replicas: 0 });
  onTestFinished(() => cluster.stop());
  const redis = await startRedis();
  onTestFinished(() => redis.stop());
  const ask = (...words: string[]) => askRedis(redis.directPort, ...(words as [string]));
  const asUserWith = async (rules: string) => {
    await ask('ACL', 'SETUSER', 'limited', 'reset', 'on', '>s3cret', ...rules.split(' '));
    return doctorOn(await configFile(cluster, { redis: redis.url.replace('//', '//limited:s3cret@') }));
  };
  for (const rules of [
    '~* +@all -@scripting',
    '~* +@all -evalsha',
    '~* +@all -hset',
    '~* +@all -time',
    '~other:* +@all',
  ])
    expect((await asUserWith(rules)).found, rules).toEqual(['redis redis-refuses']);
  const advice = /\+@.*/.exec((await asUserWith('~* +@read')).remedies[0])?.[0];
  expect((await asUserWith(`~* ${advice}`)).found).toEqual([]);
  expect(await ask('INFO', 'persistence')).toContain('rdb_changes_since_last_save:0');
  await ask('REPLICAOF', '127.0.0.1', String(redis.port));
  expect((await asUserWith('~* +@all')).remedies).toEqual([expect.stringContaining('It is a replica')]);
});

test('doctor on MariaDB without a binary log', async () => {
  const [folder, { port, release }] = await Promise.all([makeFolder('unlogged'), reservePort()]);
  await copyFolder(await MARIADB.template(), join(folder, 'data'));
  const args = [`--datadir=${folder}/data`, `--socket=${folder}/sock`, `--port=${port}`, '--bind-address=127.0.0.1'];
  const daemon = await (await findProgram('mariadbd')).start(['--no-defaults', ...STORAGE_OPTIONS, ...args], folder);
  onTestFinished(() => daemon.stop().then(release));
  const file = await saved('db.json', JSON.stringify({ dialect: 'mariadb', host: '127.0.0.1', port, ...APP }));
  await untilAllAnswer(file);
  expect((await doctorOn(file)).findings).toMatchObject([
    { code: 'positions-unavailable', remedy: expect.stringContaining('log_bin') },
  ]);
});

test('doctor on a PostgreSQL node that was initialised apart from the primary', async () => {
  const cluster = await startCluster('postgres', { replicas: 0 });
  onTestFinished(() => cluster.stop());
  const [folder, { port, release }] = await Promise.all([makeFolder('apart'), reservePort()]);
  await (await postgresProgram('initdb')).run(['-D', `${folder}/data`, '-U', APP.user, '-A', 'trust', '-N'], folder);
  const args = ['-D', `${folder}/data`, '-k', folder, '-h', '127.0.0.1', `--port=${port}`];
  const daemon = await (await postgresProgram('postgres')).start(args, folder);
  onTestFinished(() => daemon.stop().then(release));
  const read = { name: 'apart', host: '127.0.0.1', port, database: 'postgres' };
  const file = await configFile(cluster, { replication: { write: cluster.primary.node, read } });
  await untilAllAnswer(file);
  expect((await doctorOn(file)).findings).toMatchObject([
    { code: 'replica-writable' },
    { code: 'replica-foreign', problem: expect.stringContaining('system identifier') },
  ]);
});
