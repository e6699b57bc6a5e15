import { inspect } from 'node:util';
import { type InvalidConfigError, ShardedDatabase } from 'replicated-db';
import { describe, expect, it } from 'vitest';
import { coreOf } from '../../../src/database/core-registry.js';

const BASE = { dialect: 'postgres', host: 'main', user: 'app', password: 'hunter2-pw', database: 'app' } as const;

const settingsOf = (options, id = 1) => coreOf(new ShardedDatabase(options).shard(id)).settings;

function problemsOf(options) {
  try {
    new ShardedDatabase(options);
  } catch (error) {
    expect(error).toMatchObject({ code: 'INVALID_CONFIG' });
    return (error as InvalidConfigError).problems.map(({ path }) => path).sort();
  }
  return [];
}

describe('the settings of shards', () => {
  it('inherit what is shared, key by key, but not the replication', () => {
    const settings = settingsOf({
      ...BASE,
      replication: { write: 'db1', read: ['db2'] },
      pool: { max: 7, min: 1 },
      pools: { read: { algorithm: 'hash', maxLagMs: 3000 } },
      consistency: { mode: 'sticky', stickyMs: 500 },
      prepare: false,
      shards: {
        1: { database: 'app_1', pool: { max: 3 }, pools: { read: { maxLagMs: 9 } }, consistency: { stickyMs: 900 } },
      },
    });
    expect(settings.nodes).toMatchObject([
      { endpoint: { host: 'main', user: 'app', database: 'app_1' }, limits: { max: 3, min: 1 } },
    ]);
    expect(settings.pools.get('read')).toMatchObject({ algorithm: 'hash', maxLagMs: 9 });
    expect(settings).toMatchObject({ prepare: false, consistency: { mode: 'sticky', stickyMs: 900 } });
  });

  it("let a shard's URL or other spelling win over anything shared", async () => {
    const options = {
      ...BASE,
      pools: { write: { host: 'db1' } },
      shards: { 1: 'postgres://db9:6000/app_1', 2: { username: 'two', host: 'db8', password: null } },
    };
    const [one, two] = [1, 2].map((id) => settingsOf(options, id).nodes[0]?.endpoint);
    expect(one).toMatchObject({ host: 'db9', port: 6000, database: 'app_1', user: 'app' });
    expect(two).toMatchObject({ host: 'db8', user: 'two', database: 'app' });
    expect([await one?.password(), await two?.password()]).toEqual([BASE.password, undefined]);
  });

  it('take the dialect from URLs, and refuse a mix', () => {
    expect(new ShardedDatabase({ shards: { a: 'mysql://db1/a', b: 'mariadb://db2/b' } }).dialect).toBe('mysql');
    expect(problemsOf({ shards: { a: 'mysql://db1/a', b: 'postgres://db2/b' } })).toEqual(['shards.b']);
  });

  it('apply what is shared about a group only where that group is', () => {
    const options = {
      ...BASE,
      pools: { reports: { algorithm: 'random' } },
      routing: { groupTables: { totals: 'reports' } },
      shards: { 1: { replication: { groups: { reports: ['db5'] } } }, 2: {} },
    };
    expect(settingsOf(options, 1).pools.get('reports')?.algorithm).toBe('random');
    expect([1, 2].map((id) => settingsOf(options, id).routing.groupTables.size)).toEqual([1, 0]);
    expect(problemsOf({ ...options, shards: { 2: {} } })).toEqual(['pools.reports', 'routing.groupTables.totals']);
  });

  it('are all checked at once, with their paths', () => {
    const shards = { 1: { prot: 1 }, 2: { port: 70_000 }, 3: { replication: { read: [{ weight: -1 }] } }, 4: 5 };
    expect(problemsOf({ ...BASE, pool: { max: 0 }, shards, defaultShard: 9, sharedTables: ['a*'] })).toEqual(
      [
        'defaultShard',
        'pool.max',
        'shards.1.prot',
        'shards.2.port',
        'shards.3.replication.read[0].weight',
        'shards.4',
        'sharedTables[0]',
      ].sort(),
    );
    expect(problemsOf(BASE)).toContain('shards');
    expect(problemsOf(undefined)).toEqual(['options']);
    expect(problemsOf({ ...BASE, shards: { 1: { name: 'x' }, 2: { name: 'x' } } })).toEqual(['shards.2.name']);
  });

  it('refuse a shard that would fall back to localhost for want of the shared replication', () => {
    const options = { dialect: 'postgres', replication: { write: 'db1' }, shards: { 1: { database: 'app_1' } } };
    expect(problemsOf(options)).toEqual(['shards.1']);
  });

  it('give each database a name and a token family of its own, alike in every process', () => {
    const identify = (extra) => {
      const app = new ShardedDatabase({ ...BASE, ...extra, shards: { 1: {}, 2: {} } });
      const all = [app.unsharded, app.shard(1), app.shard(2)];
      return { names: all.map(({ name }) => name), families: all.map((db) => coreOf(db).sessionHost.key.slice(0, 5)) };
    };
    expect(identify({}).names).toEqual(['main:5432/app', 'main:5432/app#1', 'main:5432/app#2']);
    expect(identify({ name: 'shop' }).names).toEqual(['shop', 'shop#1', 'shop#2']);
    expect(new Set(identify({}).families).size).toBe(3);
    expect(identify({ host: 'other-spelling' }).families).toEqual(identify({}).families);
  });

  it('show no password when inspected', () => {
    const app = new ShardedDatabase({ ...BASE, shards: { 1: 'postgres://u:shard-pw@db9/a' } });
    app.shard(1);
    const shown = inspect(app, { depth: null, showHidden: true }) + JSON.stringify(app);
    expect(shown).toContain('db9');
    expect(shown).not.toMatch(/hunter2|shard-pw/);
  });
});
