import { ITEM_COUNT } from '../../servers/accounts.js';
import type { Engine } from '../../servers/index.js';
import type { Lookup, Row } from '../contenders/contender.js';

const ITEM_NAMES = Array.from({ length: ITEM_COUNT + 1 }, (_, id) => `item ${id}`);

export function lookUp(engine: Engine, table: string, columns: Record<string, string>): Lookup {
  const list = Object.entries(columns).map(([alias, value]) => (alias === value ? alias : `${value} AS ${alias}`));
  // The id is the last value, after any that the columns take.
  const id = engine === 'mysql' ? '?' : `$${list.filter((column) => column.includes('$')).length + 1}`;
  return { sql: `SELECT ${list.join(', ')} FROM ${table} WHERE id = ${id}`, table, columns };
}

export function lookUpItem(engine: Engine, more: Record<string, string> = {}): Lookup {
  return lookUp(engine, 'items', { id: 'id', name: 'name', ...more });
}

export function sleepSql(engine: Engine, seconds: number | string): string {
  return `${engine === 'postgres' ? 'pg_sleep' : 'SLEEP'}(${seconds})`;
}

export function itemIdFor(count: number): number {
  return (count % ITEM_COUNT) + 1;
}

export function checkItem(rows: Row[], id: number): void {
  const [row] = rows;
  if (rows.length !== 1 || row?.id !== id || row.name !== ITEM_NAMES[id])
    throw new Error(`Item ${id} came back as ${JSON.stringify(rows)}`);
}

export function checkWrite(changed: number): void {
  if (changed !== 1) throw new Error(`A write of one row changed ${changed}`);
}

export function checkValue(value: unknown, expected: string): void {
  if (String(value) !== expected) throw new Error(`"${expected}" came back as ${JSON.stringify(value)}`);
}
