import { spawnSync } from 'node:child_process';
import Fastify from 'fastify';
import Koa from 'koa';
import { type InvalidConfigError, ReplicatedDatabase } from 'replicated-db';
import { fastifyPlugin, middleware, sessionOf, wrapFetch } from 'replicated-db/http';
import { describe, expect, it } from 'vitest';
import { listen } from './apps.js';

const db = new ReplicatedDatabase('postgres://127.0.0.1/never_connected');

function problemsOf(options) {
  try {
    middleware(db, options);
  } catch (error) {
    return (error as InvalidConfigError).problems.map(({ path, message }) => `${path}: ${message}`);
  }
  return [];
}

describe('the options of the HTTP adapters', () => {
  it('are all checked at once', () => {
    const cookie = { name: 'a b', domain: 'a;b', maxAge: 5 };
    const options = { primaryPath: [], primaryPaths: ['admin'], secret: '', header: 'a:b', id: 'x', cookie };
    expect(problemsOf(options)).toEqual([
      expect.stringMatching(/^primaryPath: .*primaryPaths/),
      expect.stringMatching(/^primaryPaths\[0\]: Must be a path/),
      'secret: Must not be empty.',
      expect.stringMatching(/^header: /),
      'id: Must be a function.',
      expect.stringMatching(/^cookie.maxAge: .*maxAgeMs/),
      expect.stringMatching(/^cookie.name: /),
      expect.stringMatching(/^cookie.domain: /),
    ]);
    expect(problemsOf({ shard: () => 1, mode: 'statement', isReadRequest: () => true, secret: [] })).toEqual([
      'secret: Must list at least one secret.',
      'isReadRequest: Needs mode "method".',
      'shard: Needs a ShardedDatabase.',
    ]);
  });

  it('name a missing database, handler, hook or session', async () => {
    for (const bad of [undefined, {}, [db, 'x']])
      expect(() => middleware(bad)).toThrow(/Expected a ReplicatedDatabase/);
    expect(() => middleware([])).toThrow(/empty/);
    expect(() => wrapFetch(db, {})).toThrow(/takes a function/);
    await expect(Fastify().register(fastifyPlugin, { db, hook: 'onSend' }).ready()).rejects.toThrow(/Unknown hook/);
    expect(() => sessionOf(new Request('http://127.0.0.1/'))).toThrow(/no session/);
  });

  it('tell a Koa app that took `middleware` which one to take, and leave it running', async () => {
    const errors: string[] = [];
    const app = new Koa().use(middleware(db)).on('error', ({ message }) => errors.push(message));
    const send = await listen(app.callback());
    expect([(await send('/')).status, (await send('/')).status]).toEqual([500, 500]);
    expect(errors).toEqual([0, 1].map(() => expect.stringContaining('use koaMiddleware')));
  });

  it('have types that the frameworks accept without a cast', () => {
    const args = ['node_modules/typescript/bin/tsc', '-p', 'test/adapters/http/types'];
    expect(spawnSync(process.execPath, args, { encoding: 'utf8' })).toMatchObject({ stdout: '', status: 0 });
  }, 180_000);
});
