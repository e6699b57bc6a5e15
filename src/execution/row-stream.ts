import { ignore, withDeadline } from '../base/deadlines.js';
import { ReplicatedDatabaseError, toError } from '../base/errors.js';
import { pointStackAtCaller } from '../base/tracing.js';
import type { Command } from '../engines/command.js';
import type { Connection, RowCursor } from '../engines/connection.js';
import { RowBuffer } from '../engines/row-buffer.js';
import { checkStandsAlone } from './admission.js';
import type { Call, Work } from './call.js';
import type { Executor } from './executor.js';
import type { HeldConnection, StreamingWork } from './held/held-connection.js';
import type { Services } from './services.js';
import { DRAIN_AFTER_CANCEL_MS, DRAIN_BEFORE_CANCEL_MS } from './time-limits.js';

/** How many rows a stream keeps in memory so that another statement can use its connection. */
const MAX_SET_ASIDE_ROWS = 100_000;

interface Opened {
  readonly cursor: RowCursor;
  readonly rows: unknown[];
}

/** Yields the rows of a call, on `shared` or on a connection of its own. Until its first rows it fails over like any read. */
export async function* streamRows<R>(
  call: Call,
  shared: HeldConnection | undefined,
  executor: Executor,
  services: Services,
): AsyncGenerator<R, void, undefined> {
  if (!shared) checkStandsAlone(call);
  const openOn = (connection: Connection): Promise<Opened> =>
    open(connection, services.commandFor(call, call.node as NonNullable<Call['node']>));
  const first: Work = (connection, done) => void openOn(connection).then((opened) => done(undefined, opened), done);
  const own = shared ? undefined : await executor.hold(call, { open: first });
  const held = shared ?? (own?.held as HeldConnection);
  const pump = new RowPump(call, held, own ? async () => own.answer as Opened : openOn);
  const outcome = held.run(call, pump.work, pump);
  // The connection is freed as the statement ends, whether or not the reader ever comes back.
  const ended = outcome.then(ignore, toError).then(async (error) => {
    // Its cursor is still open if the call ended before its turn came.
    if (own && !pump.started) held.connection.destroy(new Error('Closed with an open cursor'));
    await own?.held.release();
    pump.rows.end(error);
  });
  try {
    for (let rows = await pump.take(); rows.length > 0; rows = await pump.take()) {
      for (const row of rows) {
        call.throwIfCancelled();
        yield row as R;
      }
    }
  } catch (error) {
    pointStackAtCaller(error);
    throw error;
  } finally {
    pump.stop();
    await ended;
    // One who leaves early must still hear that the write failed.
    if (call.route.write) await outcome;
  }
}

async function open(connection: Connection, command: Command): Promise<Opened> {
  const cursor = connection.openCursor(command);
  return { cursor, rows: await cursor.read() };
}

/** Moves rows from a cursor to their reader, a batch at a time. */
class RowPump implements StreamingWork {
  readonly rows: RowBuffer = new RowBuffer();
  started = false;
  readonly #call: Call;
  readonly #held: HeldConnection;
  readonly #open: (connection: Connection) => Promise<Opened>;
  #state: 'paced' | 'hurried' | 'stopped' = 'paced';
  #wake: () => void = ignore;

  constructor(call: Call, held: HeldConnection, openOn: (connection: Connection) => Promise<Opened>) {
    this.#call = call;
    this.#held = held;
    this.#open = openOn;
  }

  readonly work: Work = (connection, done) => {
    this.started = true;
    this.#pump(connection).then(() => done(undefined), done);
  };

  async take(): Promise<unknown[]> {
    const rows = await this.rows.take();
    this.#wake();
    return rows;
  }

  hurry(): void {
    if (this.#state === 'paced') this.#state = 'hurried';
    this.#wake();
  }

  stop(): void {
    this.#state = 'stopped';
    this.#wake();
  }

  async #pump(connection: Connection): Promise<void> {
    const { cursor, rows: first } = await this.#open(connection);
    for (let rows = first; rows.length > 0; rows = await cursor.read()) {
      for (const row of rows) this.rows.add(row);
      this.rows.offer();
      while (this.#state === 'paced' && this.rows.size > 0) {
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
      }
      if (this.#state !== 'stopped' && this.rows.size <= MAX_SET_ASIDE_ROWS) continue;
      await this.#close(cursor);
      if (this.#state === 'stopped') return;
      const message = `Another statement needed this stream's connection, and more than ${MAX_SET_ASIDE_ROWS} rows were left to set aside. Finish the stream first, or run it outside the transaction`;
      throw new ReplicatedDatabaseError('INVALID_ARGUMENT', message);
    }
  }

  /** A write is left to finish; a read that the server would go on sending is cancelled. */
  async #close(cursor: RowCursor): Promise<void> {
    const closed = cursor.close();
    const { route, cancellation } = this.#call;
    if (!cursor.stopsAtOnce && !route.write && !cancellation) {
      const drained = await withDeadline(
        closed.then(() => true),
        DRAIN_BEFORE_CANCEL_MS,
        () => false,
      );
      if (!drained) void this.#held.cancel(DRAIN_AFTER_CANCEL_MS);
    }
    await closed;
    if (route.write) while ((await cursor.read()).length > 0);
  }
}
