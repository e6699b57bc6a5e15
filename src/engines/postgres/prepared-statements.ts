import { randomBytes } from 'node:crypto';
import { nowMs } from '../../base/clock.js';
import type { Wire } from './wire.js';

const MAX_STATEMENTS = 200;
/** The server fixes parameter types when it prepares, and does not notice when DDL makes them wrong. */
const MAX_AGE_MS = 5000;

interface Prepared {
  readonly name: string;
  readonly expiresAtMs: number;
}

/** The statements that were prepared automatically on one connection. */
export class PreparedStatements {
  readonly #wire: Wire;
  /** Unique, so that behind a pooler a name can be missing but never mean another statement. */
  readonly #prefix = `rdb_${randomBytes(6).toString('hex')}_`;
  readonly #bySql = new Map<string, Prepared>();
  #count = 0;

  constructor(wire: Wire) {
    this.#wire = wire;
  }

  nameFor(sql: string): string {
    const atMs = nowMs();
    const known = this.#bySql.get(sql);
    if (known && known.expiresAtMs > atMs) return known.name;
    if (known) this.forget(sql);
    else if (this.#bySql.size >= MAX_STATEMENTS) this.forget(this.#bySql.keys().next().value as string);
    const name = this.#prefix + this.#count++;
    this.#bySql.set(sql, { name, expiresAtMs: atMs + MAX_AGE_MS });
    return name;
  }

  forget(sql: string): void {
    const known = this.#bySql.get(sql);
    if (!known) return;
    this.#bySql.delete(sql);
    delete this.#wire.parsedStatements[known.name];
    this.#wire.close({ type: 'S', name: known.name });
  }

  forgetAll(): void {
    for (const sql of this.#bySql.keys()) this.forget(sql);
  }
}
