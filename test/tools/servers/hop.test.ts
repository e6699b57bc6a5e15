import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { Redis } from 'ioredis';
import { expect, onTestFinished, test } from 'vitest';
import { startHop, startRedis, waitFor } from '../../../tools/servers/index.js';

async function startEcho(answer = (text: string) => text) {
  const echo = { port: 0, heard: '' };
  const server = createServer((socket) => {
    socket.on('error', () => {});
    socket.on('data', (bytes) => {
      echo.heard += bytes;
      socket.write(answer(String(bytes)));
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  echo.port = (server.address() as AddressInfo).port;
  return echo;
}

async function dial(port: number) {
  const socket = connect(port, '127.0.0.1');
  const client = { socket, heard: '', errorCode: '' };
  socket.on('data', (bytes) => {
    client.heard += bytes;
  });
  socket.on('error', (error: NodeJS.ErrnoException) => {
    client.errorCode = String(error.code);
  });
  await once(socket, 'connect');
  return client;
}

async function setUp() {
  const echo = await startEcho();
  const hop = await startHop(echo.port);
  onTestFinished(() => hop.close());
  const client = await dial(hop.port);
  await waitFor(() => hop.openSockets === 1);
  return { echo, hop, client };
}

const staysFalse = (condition: () => unknown) =>
  expect(waitFor(condition, { timeoutMs: 100 })).rejects.toThrow(/^Timed out after 100 ms/);

test('cut resets connections and refuses new ones until healed', async () => {
  const { hop, client } = await setUp();
  hop.cut();
  hop.heal();
  hop.cut();
  await waitFor(() => client.errorCode === 'ECONNRESET');
  await expect(dial(hop.port)).rejects.toThrow(/ECONNREFUSED/);
  hop.heal();
  await dial(hop.port);
  await waitFor(() => hop.accepted === 2 && hop.openSockets === 1);
});

test('freeze holds bytes until healed, and still sees clients come and go', async () => {
  const { echo, hop, client } = await setUp();
  hop.freeze();
  const held = 'x'.repeat(3_000_000);
  client.socket.write(held);
  const late = await dial(hop.port);
  await waitFor(() => hop.openSockets === 2);
  late.socket.destroy();
  await waitFor(() => hop.openSockets === 1);
  await staysFalse(() => echo.heard);
  hop.heal();
  await waitFor(() => client.heard === held);
});

test('dropReplies passes requests only', async () => {
  const { echo, hop, client } = await setUp();
  hop.dropReplies();
  client.socket.write('a');
  await waitFor(() => echo.heard === 'a');
  await staysFalse(() => client.heard);
  hop.heal();
  await waitFor(() => client.errorCode === 'ECONNRESET');
  expect(client.heard).toBe('');
});

test('delay slows answers and keeps their order when it shrinks', async () => {
  const { echo, hop, client } = await setUp();
  hop.delay(200);
  const sentAtMs = performance.now();
  client.socket.write('a');
  await waitFor(() => echo.heard === 'a');
  hop.delay(100);
  client.socket.end('b');
  await once(client.socket, 'close');
  expect(performance.now() - sentAtMs).toBeGreaterThanOrEqual(100);
  expect(client.heard).toBe('ab');
});

test('retarget moves only new connections', async () => {
  const { hop, client } = await setUp();
  hop.retarget((await startEcho((text) => text.toUpperCase())).port);
  const moved = await dial(hop.port);
  client.socket.write('a');
  moved.socket.write('a');
  await waitFor(() => client.heard && moved.heard);
  expect([client.heard, moved.heard]).toEqual(['a', 'A']);
});

test('several targets take new connections in turn', async () => {
  const { echo, hop } = await setUp();
  hop.retarget(echo.port, (await startEcho((text) => text.toUpperCase())).port);
  const clients = [await dial(hop.port), await dial(hop.port), await dial(hop.port)];
  for (const { socket } of clients) socket.write('a');
  await waitFor(() => clients.every(({ heard }) => heard));
  expect(clients.map(({ heard }) => heard)).toEqual(['a', 'A', 'a']);
});

test.each([
  ['freeze', 'chosen!', ''],
  ['blackHole', 'chosen', 'ECONNRESET'],
] as const)('%s on one socket leaves the others working', async (fault, heardInTheEnd, errorCode) => {
  const { hop, client } = await setUp();
  client.socket.write('chosen');
  await waitFor(() => client.heard);
  const other = await dial(hop.port);
  hop.socketThatSent('chosen')[fault]();
  client.socket.write('!');
  other.socket.write('b');
  await waitFor(() => other.heard === 'b');
  await staysFalse(() => client.heard !== 'chosen');
  hop.heal();
  await waitFor(() => client.heard === heardInTheEnd && client.errorCode === errorCode);
  expect(other.errorCode).toBe('');
});

test('refuseNew and freezeNew leave open connections working', async () => {
  const { hop, client } = await setUp();
  hop.freezeNew();
  const late = await dial(hop.port);
  await waitFor(() => hop.openSockets === 2);
  late.socket.write('b');
  hop.refuseNew();
  await expect(dial(hop.port)).rejects.toThrow(/ECONNREFUSED/);
  client.socket.write('a');
  await waitFor(() => client.heard === 'a');
  await staysFalse(() => late.heard);
  hop.heal();
  await waitFor(() => late.heard === 'b');
});

test('Redis is reached through its hop, and comes back empty after a kill', async () => {
  const redis = await startRedis();
  const client = new Redis(redis.url).on('error', () => {});
  onTestFinished(async () => {
    client.disconnect();
    await redis.stop();
  });
  await client.set('key', 'value');
  expect(redis.hop.openSockets).toBe(1);
  await redis.kill();
  await redis.start();
  expect(await client.get('key')).toBeNull();
});
