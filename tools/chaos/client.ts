import type { Queryable, QueryOptions, ReplicatedDatabase } from 'replicated-db';
import type { Cluster } from '../servers/index.js';
import type { History, Read, Scope, Write } from './history.js';

const SLOW_READ_SECONDS = 0.3;
const SLOW_READ_TIMEOUT_MS = 40;

interface Item {
  id: number;
  name: string;
  node: string;
}

/** One instance of the library, with every call recorded. No method rejects. */
export class Client {
  readonly db: ReplicatedDatabase;
  readonly #history: History;
  readonly #sql: Record<'item' | 'items' | 'count' | 'insert' | 'slow' | 'node', string>;
  readonly #retry: { retry?: true };
  #unprovenReads = 0;

  constructor(db: ReplicatedDatabase, { engine, nodeSql }: Cluster, history: History) {
    this.db = db;
    this.#history = history;
    this.#retry = history.exactlyOnce ? { retry: true } : {};
    const [first, second, sleep] = engine === 'postgres' ? ['$1', '$2', 'pg_sleep'] : ['?', '?', 'SLEEP'];
    this.#sql = {
      item: `SELECT id, name, ${nodeSql} AS node FROM items WHERE id = ${first}`,
      items: `SELECT id, name, ${nodeSql} AS node FROM items WHERE id <= ${first} ORDER BY id`,
      count: `SELECT count(*) AS seen, ${nodeSql} AS node FROM writes WHERE id = ${first}`,
      insert: `INSERT INTO writes VALUES (${first}, ${second}, ${nodeSql})`,
      node: `SELECT ${nodeSql} AS node`,
      slow: `SELECT ${sleep}(${SLOW_READ_SECONDS})`,
    };
    db.on('read:unproven', () => this.#unprovenReads++);
    db.on('transaction:retry', () => history.retries++);
    db.on('commit:settled', ({ outcome }) => history.settledCommits.push(outcome));
  }

  /** It is not recorded. */
  async takesForPrimary(server: string): Promise<boolean> {
    if (!this.#history.throughAddresses)
      return this.db.status().nodes.every(({ name, role }) => (name === server) === (role === 'primary'));
    const answer = await this.db.query(this.#sql.node, [], { use: 'primary' }).catch(() => undefined);
    return answer?.rows[0]?.node === server;
  }

  readItem(id: number): Promise<void> {
    return this.#read({ kind: 'read' }, (read) => this.#fetchItem(read, this.db, id));
  }

  /** Aborted in mid-flight, while it may share its connection with other reads. */
  abortRead(id: number): Promise<void> {
    const controller = new AbortController();
    setImmediate(() => controller.abort());
    const { signal } = controller;
    return this.#read({ kind: 'cancelled read' }, (read) => this.#fetchItem(read, this.db, id, { signal }));
  }

  timeOutRead(): Promise<void> {
    const options = { timeoutMs: SLOW_READ_TIMEOUT_MS };
    return this.#read({ kind: 'cancelled read' }, () => this.db.query(this.#sql.slow, [], options));
  }

  readInTransaction(id: number): Promise<void> {
    return this.#read({ kind: 'read-only transaction' }, (read) =>
      this.db.transaction(
        (tx) =>
          this.#fetchItem(read, tx, id).finally(() => {
            read.boundTo = read.node ?? tx.node;
          }),
        { readOnly: true, ...this.#retry },
      ),
    );
  }

  /** Asks for `count` rows, and leaves the loop after `take`. */
  stream(count: number, take: number, betweenRows: (index: number) => unknown): Promise<void> {
    return this.#read({ kind: 'stream', expected: `rows 1 to ${take}` }, async (read) => {
      let taken = 0;
      for await (const { id, node } of this.db.stream<Item>(this.#sql.items, [count])) {
        read.node ??= node;
        read.boundTo = read.node;
        if (id !== ++taken || node !== read.node) read.received ??= `id ${id} from ${node} as row ${taken}`;
        if (taken === take && take < count) break;
        await betweenRows(taken);
      }
      read.received ??= `rows 1 to ${taken}`;
    });
  }

  async readBack(write: Write, scope: Scope): Promise<void> {
    const follows: Read['follows'] = { writeId: write.id, scope };
    const unprovenBefore = this.#unprovenReads;
    await this.#read({ kind: 'read', follows }, async (read) => {
      const { rows } = await this.db.query<{ seen: unknown; node: string }>(this.#sql.count, [write.id]);
      read.node = rows[0]?.node;
      read.announcedUnproven = this.#unprovenReads > unprovenBefore;
      follows.rowsSeen = Number(rows[0]?.seen ?? 0);
    });
  }

  /** Resolves with the write if it was acknowledged. */
  async write(kind: Write['kind'], betweenStatements: () => unknown): Promise<Write | undefined> {
    const { writes } = this.#history;
    const write: Write = { kind, id: writes.length + 1, parts: kind === 'write' ? 1 : 2, startMs: performance.now() };
    writes.push(write);
    await record(write, () => {
      if (kind === 'write') return this.db.query(this.#sql.insert, [write.id, 1], this.#retry);
      return this.db.transaction(async (tx) => {
        await tx.query(this.#sql.insert, [write.id, 1]);
        await betweenStatements();
        // Through the database, which must join the transaction.
        await this.db.query(this.#sql.insert, [write.id, 2]);
        if (kind === 'rollback') throw Object.assign(new Error('rolled back on purpose'), { code: 'ROLLED_BACK' });
      }, this.#retry);
    });
    return write.error ? undefined : write;
  }

  async #fetchItem(read: Read, source: Queryable, id: number, options?: QueryOptions): Promise<void> {
    const { rows, node } = await source.query<Item>(this.#sql.item, [id], options);
    read.node = rows[0]?.node;
    read.expected = `item ${id} from ${this.#history.throughAddresses ? read.node : node}`;
    read.received = rows.map((row) => `${row.name} from ${row.node}`).join(', ');
  }

  #read(fields: Omit<Read, 'startMs'>, body: (read: Read) => Promise<unknown>): Promise<void> {
    const read = { ...fields, startMs: performance.now() };
    this.#history.reads.push(read);
    return record(read, () => body(read));
  }
}

async function record(call: Read | Write, body: () => Promise<unknown>): Promise<void> {
  try {
    await body();
  } catch (thrown) {
    const { code, name, message } = thrown as NodeJS.ErrnoException;
    call.error = { code: typeof code === 'string' ? code : name, message };
  }
  call.endMs = performance.now();
}
