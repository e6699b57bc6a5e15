import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { expect, onTestFinished, test } from 'vitest';
import { RoundTripCounter } from '../../../tools/bench/round-trips.js';

type Ask = () => Promise<unknown>;

async function openEchoClient(counter: RoundTripCounter): Promise<Ask> {
  const server = createServer({ noDelay: true }, (socket) => socket.on('error', () => {}).pipe(socket));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const port = await counter.relay((server.address() as AddressInfo).port);
  const socket = connect({ port, host: '127.0.0.1', noDelay: true });
  const waiting: (() => void)[] = [];
  createInterface(socket).on('line', () => waiting.shift()?.());
  onTestFinished(() => {
    socket.destroy();
    server.close();
  });
  return () => new Promise<void>((resolve) => waiting.push(resolve) && socket.write('ping\n'));
}

test.each<[string, number, (a: Ask, b: Ask) => Promise<unknown>]>([
  ['no request', 0, async () => {}],
  ['one request', 1, (a) => a()],
  ['three in turn', 3, (a) => a().then(a).then(a)],
  ['three in one flight', 1, (a) => Promise.all([a(), a(), a()])],
  ['two servers at once', 1, (a, b) => Promise.all([a(), b()])],
  ['two servers in turn', 2, (a, b) => a().then(b)],
  ['a last request that nobody waits for', 1, (a, b) => a().then(() => void b())],
])('%s: %i round trips', async (_, expected, work) => {
  const counter = new RoundTripCounter();
  const [a, b] = [await openEchoClient(counter), await openEchoClient(counter)];
  onTestFinished(() => counter.close());
  expect(await counter.count(() => work(a, b))).toBe(expected);
});
