import { setTimeout as sleep } from 'node:timers/promises';
import type { ReplicatedDatabase } from 'replicated-db';
import { ITEM_COUNT } from '../servers/accounts.js';

export const READERS = 8;
const READ_PAUSE_MS = 2;
const WRITE_PAUSE_MS = 50;

/** Outcomes of one kind of statement. */
export class Tally {
  succeeded = 0;
  readonly errors: unknown[] = [];
  #recentByNode = new Map<string, number>();

  async record(statement: Promise<{ rows: { node: string }[] }>): Promise<void> {
    try {
      const node = (await statement).rows[0]?.node;
      if (!node) throw new Error('The statement returned no row');
      this.succeeded++;
      this.#recentByNode.set(node, (this.#recentByNode.get(node) ?? 0) + 1);
    } catch (error) {
      this.errors.push(error);
    }
  }

  /** How many each node answered since the last call. */
  takeRecent(): Map<string, number> {
    const recent = this.#recentByNode;
    this.#recentByNode = new Map();
    return recent;
  }
}

export interface Traffic {
  reads: Tally;
  writes: Tally;
  stop(): Promise<void>;
}

/** Runs readers and a writer. Each statement asks the server for its name, so the tallies do not rest on the library's word. */
export function startTraffic(db: ReplicatedDatabase, nodeSql: string): Traffic {
  const reads = new Tally();
  const writes = new Tally();
  let running = true;

  async function repeat(tally: Tally, pauseMs: number, sql: string, idOf: (count: number) => number): Promise<void> {
    for (let count = 0; running; count++) {
      await tally.record(db.query<{ node: string }>(sql, [idOf(count)]));
      await sleep(pauseMs);
    }
  }

  const select = `SELECT name, ${nodeSql} AS node FROM items WHERE id = $1`;
  const insert = `INSERT INTO notes VALUES ($1, 'hello') RETURNING ${nodeSql} AS node`;
  // A session each, as separate requests would have: only the writer has writes of its own to wait for.
  const loops = [
    db.session(() => repeat(writes, WRITE_PAUSE_MS, insert, (count) => count)),
    ...Array.from({ length: READERS }, () =>
      db.session(() => repeat(reads, READ_PAUSE_MS, select, (count) => 1 + (count % ITEM_COUNT))),
    ),
  ];

  return {
    reads,
    writes,
    async stop() {
      running = false;
      await Promise.all(loops);
    },
  };
}
