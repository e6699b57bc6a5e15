import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { ITEM_COUNT } from '../../servers/index.js';
import type { Random } from '../random.js';
import { WRITE_THEN_READ } from './history.js';
import type { Query, Side } from './sides.js';
import { type CallTraits, INSERTS, PLAIN_READ, type Trial, type Work } from './trial.js';

type SteadyCall = [kind: string, traits: CallTraits, work: Work];

/** The calls do not wait for one another, so both sides get the same load whatever becomes of it. */
const MEAN_GAP_MS = 20;
const WARM_CONNECTIONS = 3;
const ENDLESS_SECONDS = 120;

async function digestStream(side: Side, sql: string): Promise<string> {
  const hash = createHash('sha256');
  for await (const row of side.stream(sql)) hash.update(JSON.stringify(row));
  return hash.digest('hex');
}

function steadyCalls({ setup: { sql } }: Trial): SteadyCall[] {
  const item = (query: Query, id: number) => query(sql.item, [(id % ITEM_COUNT) + 1]);
  const insert = (query: Query, side: Side, id: number) => query(sql.insert, [side.name, id]);
  const readAndInsert = (side: Side, id: number) => async (query: Query) => [
    await item(query, id),
    await insert(query, side, id),
  ];
  const insertAndReadBack: Work = async (side, id) => [
    await insert(side.write, side, id),
    await side.readLatest(sql.inserted, [side.name, id]),
  ];
  const reads: SteadyCall[] = [
    ['reads', PLAIN_READ, (side, id) => Promise.all([item(side.read, id), item(side.read, id + 1)])],
    ['read on the stand-in', PLAIN_READ, (side, id) => item(side.driver.read, id)],
    ['read-only transaction', {}, (side, id) => side.readOnlyTransaction((query) => item(query, id))],
    ['stream', {}, (side) => digestStream(side, sql.allItems)],
  ];
  return [
    ...reads.flatMap(([kind, traits, work]): SteadyCall[] => [
      [kind, { ...traits, seesAllWrites: true }, work],
      [`${kind} in a session`, traits, (side, id) => side.session(() => work(side, id))],
    ]),
    ['write', INSERTS, (side, id) => insert(side.write, side, id)],
    [WRITE_THEN_READ, INSERTS, (side, id) => side.session(() => insertAndReadBack(side, id))],
    ['transaction', INSERTS, (side, id) => side.transaction(readAndInsert(side, id))],
    ['transaction on the stand-in', INSERTS, (side, id) => side.driver.transaction(readAndInsert(side, id))],
  ];
}

/** Returns the function that stops it. */
export function startSteadyLoad(trial: Trial, random: Random): () => void {
  const nextCall = random.cycle(steadyCalls(trial));
  const start = () => {
    trial.onBoth(...nextCall());
    timer = setTimeout(start, random.between(0, 2 * MEAN_GAP_MS));
  };
  let timer = setTimeout(start);
  return () => clearTimeout(timer);
}

/** Opens a few connections to each node, and repeats a read until it is prepared and pipelined. It is not judged. */
export async function warmUp({ setup: { sql, bare, ours, cluster } }: Trial): Promise<void> {
  await ours.db.connect();
  const times = (count: number, call: () => Promise<unknown>) => Promise.all(Array.from({ length: count }, call));
  for (const side of [bare, ours]) {
    await Promise.all([
      times(WARM_CONNECTIONS, () => side.transaction((query) => query(sql.slowItem(0.05)))),
      times(WARM_CONNECTIONS * cluster.replicas.length, () => side.read(sql.slowItem(0.05))),
    ]);
    for (let round = 0; round < 5; round++) {
      await times(2, () => Promise.all([side.read(sql.item, [1]), side.read(sql.account, [1])]));
    }
  }
}

export function slowReads(trial: Trial, forMs: number, count: number): Promise<unknown> {
  const sql = trial.setup.sql.slowItem(forMs / 1000);
  return trial.onBoth('slow read', PLAIN_READ, (side) => side.session(() => side.read(sql)), count);
}

export function slowWrites(trial: Trial, forMs: number, count: number): Promise<unknown> {
  const sql = trial.setup.sql.slowInsert(forMs / 1000);
  return trial.onBoth('slow write', INSERTS, (side, id) => side.write(sql, [side.name, id]), count);
}

/** Transactions that sit idle between two statements, and a write that runs as long. */
export function longWork(trial: Trial, forMs: number): Promise<unknown> {
  const { sql } = trial.setup;
  const around = (first: (query: Query) => Promise<unknown>) => async (query: Query) => [
    await first(query),
    await sleep(forMs),
    await query(sql.item, [2]),
  ];
  const writing: Work = (side, id) => side.transaction(around((query) => query(sql.insert, [side.name, id])));
  const reading: Work = (side) => side.session(() => side.readOnlyTransaction(around((query) => query(sql.item, [1]))));
  return Promise.all([
    trial.onBoth('long transaction', INSERTS, writing, 2),
    trial.onBoth('long read-only transaction', {}, reading, 2),
    slowWrites(trial, forMs, 1),
  ]);
}

/** Reads that would run for minutes, whose callers leave after `afterMs`. */
export function abandonedReads(trial: Trial, afterMs: number): Promise<unknown> {
  const sql = trial.setup.sql.slowItem(ENDLESS_SECONDS);
  return Promise.all([
    trial.giveUp('aborted read', (db) => db.query(sql, [], { signal: AbortSignal.timeout(afterMs) })),
    trial.giveUp('timed-out read', (db) => db.query(sql, [], { timeoutMs: afterMs })),
  ]);
}

/** Its caller takes one row, aborts it, and never asks again. */
export function abandonedStream(trial: Trial): Promise<unknown> {
  return trial.giveUp('aborted stream', async (db) => {
    const controller = new AbortController();
    await db.stream(trial.setup.sql.manyRows, [], { signal: controller.signal }).next();
    controller.abort();
    throw controller.signal.reason;
  });
}
