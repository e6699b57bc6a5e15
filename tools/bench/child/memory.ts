import { setTimeout as sleep } from 'node:timers/promises';
import type { ReplicatedDatabase } from 'replicated-db';
import { median } from '../statistics.js';
import type { Operation } from './operations.js';

const MB = 1e6;
const CALLERS = 32;
const SAMPLES = 10;
const CONSUMER_STALL_MS = 1000;

/** What is still reachable, buffers included. */
function heldMb(): number {
  if (!global.gc) throw new Error('Measuring memory needs --expose-gc');
  // Buffers are given back by the collection after the one that found them dead.
  global.gc();
  global.gc();
  const { heapUsed, external } = process.memoryUsage();
  return (heapUsed + external) / MB;
}

/** The memory held after each tenth of `count` operations. */
export async function memoryOverOperations(operation: Operation, count: number): Promise<number[]> {
  const samples: number[] = [];
  while (samples.length < SAMPLES) {
    let left = count / SAMPLES;
    const callers = Array.from({ length: CALLERS }, async (_, caller) => {
      while (left-- > 0) await operation(caller, () => {});
    });
    await Promise.all(callers);
    samples.push(heldMb());
  }
  return samples;
}

/** Classifies five different statements of the size, and one of a tenth of it beside each. */
export function classifyLarge(db: ReplicatedDatabase, bytes: number) {
  const piece = "or (name = 'it''s' /* a note */ and id in (1, 22, 333)) ";
  const timeMs = (size: number, variant: number) => {
    const text = `SELECT id FROM items WHERE id = ${variant} ${piece.repeat(size / piece.length)}`;
    // Through a buffer, so that it is one flat string before the clock starts.
    const sql = Buffer.from(text).toString();
    const startedAtMs = performance.now();
    const { target } = db.explain(sql);
    if (target !== 'replica') throw new Error(`A large SELECT was routed to the ${target}`);
    return performance.now() - startedAtMs;
  };
  timeMs(bytes / 10, 0);
  const beforeMb = heldMb();
  const pairs = [1, 2, 3, 4, 5].map((variant) => ({
    small: timeMs(bytes / 10, variant),
    large: timeMs(bytes, variant),
  }));
  return {
    smallMs: median(pairs.map(({ small }) => small)),
    largeMs: median(pairs.map(({ large }) => large)),
    keptMb: heldMb() - beforeMb,
  };
}

/** The consumer stalls at the first row, which a stream without back-pressure would use to read everything. */
export async function streamRows(db: ReplicatedDatabase, count: number) {
  const source = db.dialect === 'postgres' ? `generate_series(1, ${count}) AS seq` : `seq_1_to_${count}`;
  const beforeMb = heldMb();
  const residentBefore = process.memoryUsage.rss();
  let [seen, peakMb, peakResident] = [0, beforeMb, residentBefore];
  for await (const row of db.stream(`SELECT seq, repeat('x', 100) AS padding FROM ${source}`)) {
    if (Number(row.seq) !== ++seen) throw new Error(`Row ${seen} of the stream was ${row.seq}`);
    if (seen === 1) await sleep(CONSUMER_STALL_MS);
    if ((seen - 1) % Math.ceil(count / SAMPLES) !== 0) continue;
    peakResident = Math.max(peakResident, process.memoryUsage.rss());
    peakMb = Math.max(peakMb, heldMb());
  }
  if (seen !== count) throw new Error(`The stream gave ${seen} of ${count} rows`);
  return { heldMb: peakMb - beforeMb, residentMb: (peakResident - residentBefore) / MB };
}
