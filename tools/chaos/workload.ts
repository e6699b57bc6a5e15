import { setTimeout as sleep } from 'node:timers/promises';
import { ITEM_COUNT } from '../servers/index.js';
import type { Client } from './client.js';
import { Random } from './random.js';

/** One operation of a worker. `other` is a second instance, as on another app server. */
type Operation = (random: Random, client: Client, other: Client) => Promise<unknown>;

const anyItem = (random: Random) => random.between(1, ITEM_COUNT);

function anyWrite(random: Random, client: Client) {
  const kind = random.pick(['write', 'write', 'write', 'transaction', 'transaction', 'rollback'] as const);
  return client.write(kind, () => sleep(random.between(0, 10)));
}

/** Several at once and all of one text, so that they are prepared and pipelined. */
const readBurst: Operation = (random, client) =>
  Promise.all(
    Array.from({ length: random.between(1, 8) }, () =>
      random.between(1, 50) === 1 ? client.abortRead(anyItem(random)) : client.readItem(anyItem(random)),
    ),
  );

const stream: Operation = (random, client) => {
  const take = random.pick([ITEM_COUNT, anyItem(random)]);
  return client.stream(ITEM_COUNT, take, (index) => index % 100 === 0 && sleep(10));
};

const writeInSession: Operation = async (random, client, other) => {
  const written = await client.db.session(async (session) => {
    const write = await anyWrite(random, client);
    // A read locates the write, so half of the tokens are taken without one.
    if (write && random.pick([true, false])) await client.readBack(write, 'session');
    return write && { write, token: await session.token() };
  });
  if (written) await other.db.session(() => other.readBack(written.write, 'token'), { token: written.token });
};

const writeOutsideSession: Operation = async (random, client) => {
  const write = await anyWrite(random, client);
  if (write) await client.readBack(write, 'instance');
};

/** The pauses bound the history, and the log that a rebuilt server must replay. */
const WORKERS: { operation: Operation; count: number; maxPauseMs: number }[] = [
  { operation: readBurst, count: 8, maxPauseMs: 50 },
  { operation: stream, count: 2, maxPauseMs: 100 },
  { operation: (random, client) => client.readInTransaction(anyItem(random)), count: 2, maxPauseMs: 100 },
  { operation: (_, client) => client.timeOutRead(), count: 1, maxPauseMs: 1000 },
  { operation: writeInSession, count: 4, maxPauseMs: 80 },
  { operation: writeOutsideSession, count: 1, maxPauseMs: 80 },
];

/** At any moment some of these are within a COMMIT, whose answer a fault can lose. */
const BUSY_WRITERS: (typeof WORKERS)[number] = {
  operation: (random, client) =>
    client.db.session(() => client.write(random.pick(['write', 'transaction'] as const), () => {})),
  count: 4,
  maxPauseMs: 3,
};

/** Returns the function that stops it, which resolves when every worker has finished its operation. */
export function startWorkload(
  seed: number,
  clients: [Client, Client],
  withBusyWriters: boolean,
): () => Promise<unknown> {
  let running = true;
  const workers = [...WORKERS, ...(withBusyWriters ? [BUSY_WRITERS] : [])].flatMap(
    ({ operation, count, maxPauseMs }, kind) =>
      Array.from({ length: count }, async (_, index) => {
        const random = new Random(seed, `worker ${kind} ${index}`);
        const [client, other] = index % 2 === 0 ? clients : [clients[1], clients[0]];
        while (running) {
          await operation(random, client, other);
          await sleep(random.between(0, maxPauseMs));
        }
      }),
  );
  return () => {
    running = false;
    return Promise.all(workers);
  };
}
