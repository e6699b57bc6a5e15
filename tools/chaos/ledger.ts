import type { Server } from '../servers/index.js';
import type { LedgerRow } from './history.js';

/** Without a unique key, which would hide a write that is applied twice. */
export async function createLedger(primary: Server): Promise<void> {
  await primary.admin('CREATE TABLE ledger (id int, part int, node varchar(20)); CREATE INDEX by_id ON ledger (id)');
  // Its statistics would cause recovery conflicts, a fault that is not in the schedule and would also hit the tools.
  if (primary.engine === 'postgres') await primary.admin('ALTER TABLE ledger SET (autovacuum_enabled = off)');
}

export function readLedger(server: Server): Promise<LedgerRow[]> {
  return server.admin<LedgerRow>('SELECT id, part, node FROM ledger');
}

/** Gathers the ledgers of several servers. A row counts as often as it occurs on the server that has most of it. */
export class LedgerUnion {
  readonly #copies = new Map<string, LedgerRow[]>();

  add(rows: LedgerRow[]): void {
    for (const [key, copies] of byContent(rows)) {
      if (copies.length > (this.#copies.get(key)?.length ?? 0)) this.#copies.set(key, copies);
    }
  }

  without(rows: LedgerRow[]): LedgerRow[] {
    const known = byContent(rows);
    return [...this.#copies].flatMap(([key, copies]) => copies.slice(known.get(key)?.length ?? 0));
  }
}

export function groupRows<Key>(rows: LedgerRow[], keyOf: (row: LedgerRow) => Key): Map<Key, LedgerRow[]> {
  const groups = new Map<Key, LedgerRow[]>();
  for (const row of rows) groups.set(keyOf(row), [...(groups.get(keyOf(row)) ?? []), row]);
  return groups;
}

function byContent(rows: LedgerRow[]): Map<string, LedgerRow[]> {
  return groupRows(rows, ({ id, part, node }) => `${id} ${part} ${node}`);
}
