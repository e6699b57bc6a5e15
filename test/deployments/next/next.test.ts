import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { reservePort } from '../../../tools/servers/host/ports.js';
import { copyWithPackages, waitFor } from '../../../tools/servers/index.js';
import { cookieFrom, cookieLines } from '../../adapters/http/apps.js';
import { envOf } from '../../cli/cli.js';
import { addPackage, allowLag } from '../../package/add-package.js';
import { type Running, start, succeed } from '../../package/run.js';
import { nextId } from '../../support/traffic.js';
import { useCluster } from '../../support/use-cluster.js';

const SLOW_MS = 400_000;
const NEXT = 'node_modules/next/dist/bin/next';
const FRESH = 'found 1 on primary';
const STALE = 'found 0 on replica1';

describe('a Next.js app with only pg and no configuration, and the replica paused', { timeout: SLOW_MS }, () => {
  const fixture = useCluster('postgres', { replicas: 1 });
  const running: Running[] = [];
  let project: string;
  let one: Awaited<ReturnType<typeof serve>>;
  let other: typeof one;

  const settings = () => ({
    cwd: project,
    timeoutMs: SLOW_MS,
    env: {
      ...envOf(fixture.cluster),
      COOKIE_SECRET: 'test',
      NEXT_TELEMETRY_DISABLED: '1',
      // Else it may fetch the compilers of other platforms.
      NEXT_IGNORE_INCORRECT_LOCKFILE: '1',
    },
  });

  async function serve(command: 'start' | 'dev') {
    const { port } = await reservePort();
    const server = start(process.execPath, [NEXT, command, '-H', '127.0.0.1', '-p', String(port)], settings());
    running.push(server);
    await waitFor(() => server.output.stdout.includes('Ready'), { timeoutMs: SLOW_MS / 4 });
    const origin = `http://127.0.0.1:${port}`;
    const send = (path: string, init: RequestInit = {}) =>
      fetch(origin + path, { redirect: 'manual', ...init, headers: { origin, ...init.headers } });
    /** What the page and its streamed child say. */
    const page = async (id: number, headers = {}) => {
      const html = await (await send(`/notes?id=${id}`, { headers })).text();
      return [...html.matchAll(/<p>(?:page|child): ([^<]*)/g)].map(([, said]) => said);
    };
    await waitFor(async () => (await page(0))[0] === STALE, { timeoutMs: SLOW_MS / 4 });
    return { send, page };
  }

  const actionId = async (name: string) => {
    const { node } = JSON.parse(await readFile(join(project, '.next/server/server-reference-manifest.json'), 'utf8'));
    return Object.keys(node).find((id) => node[id].exportedName === name) as string;
  };
  /** As the browser's React calls it. */
  const callAction = async (name: string, ...args: unknown[]) =>
    one.send('/notes', {
      method: 'POST',
      headers: { 'next-action': await actionId(name) },
      body: JSON.stringify(args),
    });
  const pause = () => fixture.cluster.replicas[0].pauseReplay();

  beforeAll(async () => {
    project = await copyWithPackages(join(import.meta.dirname, 'project'));
    await addPackage(project, 'pg');
    await allowLag(join(project, 'lib/db.js'));
    await succeed(process.execPath, [NEXT, 'build'], settings());
    // Two servers, so that only the cookie can tell one of the other's write.
    [one, other] = await Promise.all([serve('start'), serve('start')]);
  }, SLOW_MS);

  afterAll(async () => {
    for (const { child } of running) child.kill();
    await Promise.all(running.map(({ ended }) => ended));
  });

  it("shows a route handler's write to its client in pages and handlers, and keeps strangers on the replica", async () => {
    await pause();
    const id = nextId();
    const written = await one.send('/api/notes', { method: 'POST', body: String(id) });
    expect([written.status, written.headers.getSetCookie()]).toEqual([
      201,
      ['theme=dark', expect.stringMatching(/^replicated_db=s1\..*; HttpOnly/)],
    ]);
    expect(await other.page(id, cookieFrom(written))).toEqual([FRESH, FRESH]);
    const headers = { 'x-replicated-db-token': written.headers.get('x-replicated-db-token') as string };
    const read = await other.send(`/api/notes?id=${id}`, { headers });
    expect([await read.text(), cookieLines(read)]).toEqual([FRESH, []]);
    for (const server of [one, other]) expect(await server.page(id)).toEqual([STALE, STALE]);
  });

  it('keeps the token through redirect() in a route handler', async () => {
    await pause();
    const id = nextId();
    const written = await one.send('/api/redirecting', { method: 'POST', body: String(id) });
    expect([written.status, await other.page(id, cookieFrom(written))]).toEqual([307, [FRESH, FRESH]]);
  });

  it("keeps it through redirect() in a form's server action", async () => {
    await pause();
    const id = nextId();
    const body = new FormData();
    body.set(`$ACTION_ID_${await actionId('addNote')}`, '');
    body.set('id', String(id));
    const written = await one.send('/notes', { method: 'POST', body });
    expect([written.status, written.headers.get('location')]).toEqual([303, `/notes?id=${id}`]);
    expect(cookieLines(written)[0]).toMatch(/Path=\/;.*Max-Age=660; HttpOnly; SameSite=lax/i);
    expect(await other.page(id, cookieFrom(written))).toEqual([FRESH, FRESH]);
  });

  it('gives one cookie for the wrapped functions of an action, which the page that it renders sees too', async () => {
    await pause();
    const ids = [nextId(), nextId()];
    const written = await callAction('addBoth', ids);
    expect(await written.text()).toContain('page: found 0 on primary');
    for (const id of ids) expect(await other.page(id, cookieFrom(written))).toEqual([FRESH, FRESH]);
  });

  it('keeps a wrapped function in the transaction around it', async () => {
    const id = nextId();
    expect(await (await callAction('addAndRollBack', id)).text()).toContain('rolled back');
    expect(await fixture.cluster.primary.admin(`SELECT id FROM notes WHERE id = ${id}`)).toEqual([]);
  });

  it('serves a stand-in pool from another bundle, with one database in the process', async () => {
    await pause();
    const id = nextId();
    const written = await one.send('/api/pool', { method: 'POST', body: String(id) });
    expect([await written.json(), await other.page(id, cookieFrom(written))]).toEqual([
      [{ body: 'x' }],
      [FRESH, FRESH],
    ]);
    const { databases, copies } = await (await one.send('/api/instances')).json();
    expect([databases, copies > 1]).toEqual([1, true]);
  });

  it("counts a server component's write in its process, as it can set no cookie", async () => {
    await pause();
    const id = nextId();
    const visited = await one.send(`/visit?id=${id}`);
    expect([await visited.text(), cookieLines(visited)]).toEqual([expect.stringContaining('counted'), []]);
    expect(await one.page(id)).toEqual([FRESH, FRESH]);
  });

  it('keeps one database through hot reloads', async () => {
    const { send, page } = await serve('dev');
    const instances = async () => (await send('/api/instances')).json();
    await instances();
    for (const edition of ['second', 'third']) {
      for (const name of ['lib/db.js', 'lib/instances.js']) {
        const source = await readFile(join(project, name), 'utf8');
        const edited = source.replace(/EDITION = '\w+'/, `EDITION = '${edition}'`);
        await writeFile(join(project, name), `${edited}globalThis.edited = '${edition}';\n`);
      }
      await waitFor(async () => (await instances()).edition === edition, { timeoutMs: SLOW_MS / 4 });
    }
    expect([await page(0), (await instances()).databases]).toEqual([[STALE, STALE], 1]);
  });
});
