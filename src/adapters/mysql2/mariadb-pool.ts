import { EventEmitter } from 'node:events';
import { ReplicatedDatabaseError } from '../../base/errors.js';
import type { Command } from '../../engines/command.js';
import type { Work } from '../../execution/call.js';
import { ClientPool } from '../stand-in/client-pool.js';
import { copyPlain } from '../stand-in/plain-values.js';
import type { StandIn } from '../stand-in/stand-in.js';
import { type ClientOwner, VirtualClient } from '../stand-in/virtual-client.js';
import { untyped } from './driver-adapter.js';
import { ROW_OPTIONS, toResult } from './mariadb-results.js';

/** What `@prisma/adapter-mariadb` uses of a pool of the `mariadb` driver. */
export interface MariaDbPool {
  query(request: { sql: string }, values?: readonly unknown[]): Promise<unknown>;
  execute(request: { sql: string }, values?: readonly unknown[]): Promise<unknown>;
  getConnection(): Promise<unknown>;
  end(): Promise<void>;
}

/** Prisma makes a text for each length of a list, and a server takes 16,382 prepared statements from all its clients. */
const MAX_PREPARED_PER_CONNECTION = 64;

/** By real connection, the least recently used first. */
const prepared = new WeakMap<object, Set<string>>();

type Values = readonly unknown[] | undefined;

class PoolConnection extends EventEmitter implements ClientOwner {
  readonly virtual: VirtualClient;
  readonly release: () => void;

  constructor(clients: ClientPool<PoolConnection>, create: (owner: ClientOwner) => VirtualClient) {
    super();
    this.virtual = create(this);
    this.release = (): void => void clients.giveBack(this);
  }

  query({ sql }: { sql: string }, values?: Values): Promise<unknown> {
    return this.send(sql, values, false, false);
  }

  execute({ sql }: { sql: string }, values?: Values): Promise<unknown> {
    return this.send(sql, values, true, false);
  }

  async send(sql: string, given: Values, binary: boolean, alone: boolean): Promise<unknown> {
    const values = given?.map((value) => toParameter(value, binary));
    const command = { sql, values, options: ROW_OPTIONS, binary };
    const work = binary ? executeWithinLimit(command) : undefined;
    const [result, fields] = (await this.virtual.run({ command, timeoutMs: undefined, alone, work })) as unknown[];
    return toResult(result, fields);
  }

  onLost(error: Error): void {
    if (this.listenerCount('error') > 0) this.emit('error', error);
  }
}

export class MariaDbStandInPool implements MariaDbPool {
  readonly #clients: ClientPool<PoolConnection>;
  readonly #create: (owner: ClientOwner) => VirtualClient;
  #ended = false;

  constructor(standIn: StandIn) {
    const { variant } = standIn.configure();
    this.#clients = new ClientPool(standIn);
    this.#create = (owner): VirtualClient => new VirtualClient(standIn, variant, owner, this.#clients.active);
  }

  query({ sql }: { sql: string }, values?: Values): Promise<unknown> {
    return this.#send(sql, values, false);
  }

  execute({ sql }: { sql: string }, values?: Values): Promise<unknown> {
    return this.#send(sql, values, true);
  }

  async getConnection(): Promise<unknown> {
    return this.#lease();
  }

  async end(): Promise<void> {
    this.#ended = true;
    await this.#clients.end(0);
  }

  #lease(): PoolConnection {
    if (this.#ended) throw new ReplicatedDatabaseError('CLOSED', 'The pool has been ended');
    return this.#clients.take() ?? new PoolConnection(this.#clients, this.#create);
  }

  async #send(sql: string, values: Values, binary: boolean): Promise<unknown> {
    const connection = this.#lease();
    try {
      return await connection.send(sql, values, binary, true);
    } finally {
      connection.release();
    }
  }
}

/** Binds a value as the mariadb driver does. mysql2 would spread a list over the statement, and send integers as doubles or text. */
function toParameter(value: unknown, binary: boolean): unknown {
  const typed = binary ? untyped.TypedParameter : undefined;
  if (typeof value === 'bigint' && typed) return value < 2n ** 63n ? typed.BIGINT(value) : typed.BIGINT.unsigned(value);
  if (typeof value === 'number' && typed && (value | 0) === value) return typed.INT(value);
  if (Buffer.isBuffer(value)) return copyPlain(value);
  return typeof value === 'object' && value !== null ? JSON.stringify(value) : (value ?? null);
}

function executeWithinLimit(command: Command): Work {
  return (connection, done) => {
    const native = connection.native as { unprepare(options: object): unknown };
    const texts = prepared.get(native) ?? new Set();
    prepared.set(native, texts);
    texts.delete(command.sql);
    const [oldest] = texts.add(command.sql);
    if (texts.size > MAX_PREPARED_PER_CONNECTION && texts.delete(oldest as string) && !connection.dead)
      native.unprepare({ ...ROW_OPTIONS, sql: oldest });
    connection.send(command, done);
  };
}
