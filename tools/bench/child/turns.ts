import type { Engine } from '../../servers/index.js';
import type { Contender, Lookup, Statements } from '../contenders/contender.js';
import type { WorkloadName } from '../workloads.js';
import { checkItem, checkWrite, itemIdFor, lookUpItem, sleepSql } from './statements.js';

/** One go of one caller. It calls `done` with the start of each call that counts. */
export type Turn = (caller: number, done: (startedAtMs: number) => void) => Promise<void>;

const SLOW_SECONDS = 0.2;
const SLOW_SHARE = 0.01;
const SESSION_LENGTH = 10;
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;

/** Spread evenly but with no period, which would send every slow read to the same replica. */
const isSlow = (turn: number) => (turn * GOLDEN_RATIO) % 1 < SLOW_SHARE;

export function createTurn(workload: WorkloadName, contender: Contender, engine: Engine): Turn {
  const [first, second] = engine === 'postgres' ? ['$1', '$2'] : ['?', '?'];
  const point = lookUpItem(engine);
  const slow = lookUpItem(engine, { slept: sleepSql(engine, SLOW_SECONDS) });
  const sleepy = lookUpItem(engine, { slept: sleepSql(engine, first as string) });
  const updateSql = `UPDATE notes SET body = ${first} WHERE id = ${second}`;
  let turns = 0;
  let writes = 0;
  let sessions = 0;

  // Each caller has a row of its own, so nobody waits for a lock.
  const update = (on: Statements, caller: number) => on.write(updateSql, [`${process.pid} ${writes++}`, caller + 1]);

  const reading =
    (lookupFor: (turn: number) => Lookup): Turn =>
    async (_, done) => {
      const id = itemIdFor(++turns);
      const lookup = lookupFor(turns);
      const startedAtMs = performance.now();
      checkItem(await contender.read(lookup, [id]), id);
      if (lookup !== slow) done(startedAtMs);
    };
  const read = reading(() => point);

  const write: Turn = async (caller, done) => {
    const startedAtMs = performance.now();
    checkWrite(await update(contender, caller));
    done(startedAtMs);
  };

  const { transaction, session = (body) => body() } = contender;
  const byName: Record<WorkloadName, Turn> = {
    point: read,
    single: read,
    kysely: read,
    write,
    distinct: reading((turn) => ({ ...point, sql: `${point.sql} AND id <> -${turn}` })),
    'slow-text': reading((turn) => (isSlow(turn) ? slow : point)),
    async 'slow-value'(_, done) {
      const id = itemIdFor(++turns);
      const seconds = isSlow(turns) ? SLOW_SECONDS : 0;
      const startedAtMs = performance.now();
      checkItem(await contender.read(sleepy, [seconds, id]), id);
      if (seconds === 0) done(startedAtMs);
    },
    async transaction(caller, done) {
      if (!transaction) throw new Error('This contender has no transactions');
      const id = itemIdFor(++turns);
      const startedAtMs = performance.now();
      await transaction(async (tx) => {
        checkItem(await tx.read(point, [id]), id);
        checkWrite(await update(tx, caller));
      });
      done(startedAtMs);
    },
    mixed(caller, done) {
      const writeAt = sessions++ % SESSION_LENGTH;
      return session(async () => {
        for (let step = 0; step < SESSION_LENGTH; step++) await (step === writeAt ? write : read)(caller, done);
      });
    },
  };
  return byName[workload];
}
