import type { Server } from '../servers/index.js';
import type { WrittenRow } from './history.js';

/** Without a unique key, which would hide a write that is applied twice. */
export async function createWritesTable(primary: Server): Promise<void> {
  await primary.admin('CREATE TABLE writes (id int, part int, node varchar(20)); CREATE INDEX by_id ON writes (id)');
  // Its statistics would cause recovery conflicts, a fault that is not in the schedule and would also hit the tools.
  if (primary.engine === 'postgres') await primary.admin('ALTER TABLE writes SET (autovacuum_enabled = off)');
}

export function readWrittenRows(server: Server): Promise<WrittenRow[]> {
  return server.admin<WrittenRow>('SELECT id, part, node FROM writes');
}

/** Gathers the rows of several servers. A row counts as often as it occurs on the server that has most of it. */
export class RowUnion {
  readonly #copies = new Map<string, WrittenRow[]>();

  add(rows: WrittenRow[]): void {
    for (const [key, copies] of byContent(rows)) {
      if (copies.length > (this.#copies.get(key)?.length ?? 0)) this.#copies.set(key, copies);
    }
  }

  without(rows: WrittenRow[]): WrittenRow[] {
    const known = byContent(rows);
    return [...this.#copies].flatMap(([key, copies]) => copies.slice(known.get(key)?.length ?? 0));
  }
}

export function groupRows<Key>(rows: WrittenRow[], keyOf: (row: WrittenRow) => Key): Map<Key, WrittenRow[]> {
  const groups = new Map<Key, WrittenRow[]>();
  for (const row of rows) groups.set(keyOf(row), [...(groups.get(keyOf(row)) ?? []), row]);
  return groups;
}

function byContent(rows: WrittenRow[]): Map<string, WrittenRow[]> {
  return groupRows(rows, ({ id, part, node }) => `${id} ${part} ${node}`);
}
