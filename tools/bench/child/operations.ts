import { type Lookup, need, type Statements } from '../contenders/contender.js';
import { checkItem, checkValue, checkWrite, itemIdFor, lookUp, lookUpItem, sleepSql } from './statements.js';
import type { Subject } from './under-faults.js';

/** One go of one caller. It calls `done` with the start of each call that counts, and with its node if it asked. */
export type Operation = (caller: number, done: (startedAtMs: number, node?: string) => void) => Promise<void>;

export type OperationName = keyof ReturnType<typeof createOperations>;

const SLOW_SECONDS = 0.2;
const SLOW_SHARE = 0.01;
const SESSION_LENGTH = 10;
const TENANTS = 50;
const READS_OF_A_TENANT = 3;
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;

/** Spread evenly but with no period, which would fall in step with the replicas' turns or with a pool's connections. */
const spread = (count: number) => (count * GOLDEN_RATIO) % 1;
const isSlow = (count: number) => spread(count) < SLOW_SHARE;

/** Counts the whole of `work` as one call. */
function timed(work: (caller: number) => Promise<unknown>): Operation {
  return async (caller, done) => {
    const startedAtMs = performance.now();
    await work(caller);
    done(startedAtMs);
  };
}

export function createOperations({ contender, engine, nodeSql }: Subject) {
  const isPostgres = engine === 'postgres';
  const [first, second] = isPostgres ? ['$1', '$2'] : ['?', '?'];
  const point = lookUpItem(engine);
  const slow = lookUpItem(engine, { slept: sleepSql(engine, SLOW_SECONDS) });
  const sleepy = lookUpItem(engine, { slept: sleepSql(engine, first as string) });
  const ofTenant = lookUpItem(engine, { tenant: isPostgres ? "current_setting('app.tenant')" : '@@time_zone' });
  const note = lookUp(engine, 'notes', { body: 'body', node: nodeSql });
  const updateSql = `UPDATE notes SET body = ${first} WHERE id = ${second}`;
  const { session = (body) => body() } = contender;
  let reads = 0;
  let writes = 0;
  let sessions = 0;

  // Each caller has a row of its own, so nobody waits for a lock.
  async function update(on: Statements, caller: number): Promise<string> {
    const body = `${process.pid} ${writes++}`;
    checkWrite(await on.write(updateSql, [body, caller + 1]));
    return body;
  }

  async function readItem(on: Statements, lookup: Lookup) {
    const id = itemIdFor(++reads);
    const rows = await on.read(lookup, [id]);
    checkItem(rows, id);
    return rows[0];
  }

  const reading =
    (lookupFor: (count: number) => Lookup): Operation =>
    async (_, done) => {
      const id = itemIdFor(++reads);
      const lookup = lookupFor(reads);
      const startedAtMs = performance.now();
      checkItem(await contender.read(lookup, [id]), id);
      if (lookup !== slow) done(startedAtMs);
    };
  const read = reading(() => point);
  const write = timed((caller) => update(contender, caller));
  // MySQL has no settings of the app's own, so there each tenant has a time zone.
  const nextTenant = () => `${isPostgres ? 'tenant' : '+00:'}${10 + Math.floor(spread(++sessions) * TENANTS)}`;

  const oneWriteInTen: Operation = async (caller, done) => {
    const writeAt = sessions++ % SESSION_LENGTH;
    for (let step = 0; step < SESSION_LENGTH; step++) await (step === writeAt ? write : read)(caller, done);
  };

  return {
    read,
    write,
    distinct: reading((count) => ({ ...point, sql: `${point.sql} AND id <> -${count}` })),
    'slow-text': reading((count) => (isSlow(count) ? slow : point)),
    async 'slow-value'(_, done) {
      const id = itemIdFor(++reads);
      const seconds = isSlow(reads) ? SLOW_SECONDS : 0;
      const startedAtMs = performance.now();
      checkItem(await contender.read(sleepy, [seconds, id]), id);
      if (seconds === 0) done(startedAtMs);
    },
    mixed: (caller, done) => session(() => oneWriteInTen(caller, done)),
    'mixed-without-sessions': oneWriteInTen,
    'write-read': (caller, done) =>
      session(async () => {
        const startedAtMs = performance.now();
        const body = await update(contender, caller);
        const [row] = await need(contender, 'readLatest')(note, [caller + 1]);
        checkValue(row?.body, body);
        done(startedAtMs, String(row?.node));
      }),
    transaction: timed((caller) => {
      const transaction = need(contender, 'transaction');
      return transaction(async (tx) => {
        await readItem(tx, point);
        await update(tx, caller);
      });
    }),
    'read-only': timed(() => {
      const tenant = nextTenant();
      const transaction = need(contender, 'readOnlyTransaction');
      return transaction(async (tx) => {
        await tx.write("SELECT set_config('app.tenant', $1, true)", [tenant]);
        checkValue((await readItem(tx, ofTenant))?.tenant, tenant);
      });
    }),
    tenant: timed(() => {
      const tenant = nextTenant();
      const setting = isPostgres
        ? { set: `SET app.tenant = '${tenant}'`, reset: 'RESET app.tenant' }
        : { set: `SET time_zone = '${tenant}'`, reset: 'SET time_zone = DEFAULT' };
      return need(contender, 'withSetting')(setting, async (on) => {
        for (let step = 0; step < READS_OF_A_TENANT; step++) checkValue((await readItem(on, ofTenant))?.tenant, tenant);
      });
    }),
  } satisfies Record<string, Operation>;
}
