import { setTimeout as sleep } from 'node:timers/promises';
import type { ReplicatedDatabase } from 'replicated-db';
import type { Engine } from '../../servers/index.js';
import { stallEventLoop } from '../../servers/stall.js';
import { sharedNowMs } from '../clock.js';
import type { Contender } from '../contenders/contender.js';
import { checkItem, checkWrite, itemIdFor, lookUp, lookUpItem, sleepSql } from './statements.js';

const READERS = 8;
const LAST_READS_TIMEOUT_MS = 2000;
const STALL_MS = 3000;

export interface Sample {
  startMs: number;
  endMs: number;
  /** As the server named itself. Missing if the read failed or never ended. */
  node?: string;
}

export interface Subject {
  contender: Contender;
  engine: Engine;
  nodeSql: string;
}

/** Returns the function that stops them and gives every read. */
export function startReaders({ contender, engine, nodeSql }: Subject, pauseMs: number): () => Promise<Sample[]> {
  const lookup = lookUpItem(engine, { node: nodeSql });
  const samples: Sample[] = [];
  let running = true;
  const readers = Array.from({ length: READERS }, async () => {
    while (running) {
      const sample: Sample = { startMs: sharedNowMs(), endMs: Number.POSITIVE_INFINITY };
      const id = itemIdFor(samples.push(sample));
      try {
        const rows = await contender.read(lookup, [id]);
        checkItem(rows, id);
        sample.node = String(rows[0]?.node);
      } catch {
        // A failure that needs no I/O must not starve the event loop.
        await sleep(0);
      }
      sample.endMs = sharedNowMs();
      if (pauseMs > 0) await sleep(pauseMs);
    }
  });
  return async () => {
    running = false;
    await Promise.race([Promise.all(readers), sleep(LAST_READS_TIMEOUT_MS)]);
    return samples.map((sample) => ({ ...sample, endMs: Math.min(sample.endMs, sharedNowMs()) }));
  };
}

export async function writeThenRead({ contender, engine, nodeSql }: Subject, firstId: number, count: number) {
  const lookup = lookUp(engine, 'notes', { seen: 'count(*)', node: nodeSql });
  const { session = (body) => body() } = contender;
  const tally = { stale: 0, onReplica: 0 };
  for (let id = firstId; id < firstId + count; id++) {
    await session(async () => {
      checkWrite(await contender.write(`INSERT INTO notes VALUES (${id}, 'new')`, []));
      const [row] = await contender.read(lookup, [id]);
      if (Number(row?.seen) !== 1) tally.stale++;
      if (String(row?.node).startsWith('replica')) tally.onReplica++;
    });
  }
  return tally;
}

/** Resolves when the write has ended, with the node that ran it. */
export async function writeOnce(db: ReplicatedDatabase, nodeSql: string) {
  await db.query(`UPDATE notes SET body = ${nodeSql} WHERE id = 1`);
  const endMs = sharedNowMs();
  const { rows } = await db.query('SELECT body FROM notes WHERE id = 1', [], { use: 'primary' });
  return { endMs, node: rows[0]?.body };
}

/** Does what must not get a node banned, and counts the bans. */
export async function provokeBans(db: ReplicatedDatabase): Promise<number> {
  let bans = 0;
  db.on('node:down', () => bans++);
  await db.query(`SELECT ${sleepSql(db.dialect, 4)}`);
  for (let count = 0; count < 30; count++) {
    const failed = await db.query('SELECT no_such_column FROM items').then(
      () => false,
      () => true,
    );
    if (!failed) throw new Error('A statement that should fail did not');
  }
  stallEventLoop(STALL_MS);
  // A ban for the stall would come from the timers that were due during it.
  await sleep(1000);
  return bans;
}
