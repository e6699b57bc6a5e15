import { ReplicatedDatabaseError } from '../base/errors.js';
import type { Plan } from '../routing/plan-cache.js';
import type { Route } from '../routing/route.js';
import type { HoldChange, HoldKind, Statement } from '../sql/statement.js';
import type { Call } from './call.js';

const LOCK_FUNCTION = /(?:^|\.)(?:pg_(?:try_)?advisory_|get_lock$)/;

const HOLD_NAMES: Readonly<Record<HoldKind, string>> = {
  lock: 'A connection-level lock',
  'table-lock': 'LOCK TABLES',
  'temp-table': 'A temporary table',
  cursor: 'A cursor',
  listen: 'LISTEN',
  variable: 'A user variable',
  prepared: 'A statement prepared in SQL',
  autocommit: 'SET autocommit',
};

/** Refuses a statement that means nothing, or something else, on a connection that goes straight back to its pool. */
export function checkStandsAlone({ plan: { statement }, context }: Call): void {
  const problem = findProblem(statement, context.settingOwner !== undefined);
  if (problem) throw new ReplicatedDatabaseError('NEEDS_CONNECTION', problem);
}

export function checkWriteAllowed({ context }: Call, route: Route): void {
  if (!route.write || !context.preventWrites) return;
  throw new ReplicatedDatabaseError(
    'WRITE_PREVENTED',
    `Writes are prevented here, and this statement is one (${route.reason}). Use db.withPrimary() to allow it`,
  );
}

/** A replica would grant the lock, where it keeps nobody out. */
export function checkFitsReplica({ statement, traits }: Plan, replica: string): void {
  const { control, functions } = statement;
  const takesLock = traits.takesLock || functions.some((name) => LOCK_FUNCTION.test(name));
  const turnsWritable = control && 'readOnly' in control && control.readOnly === false;
  if (!turnsWritable && !takesLock) return;
  const message = `${turnsWritable ? 'READ WRITE' : 'A lock'} needs the primary, but this read-only transaction is on ${replica}. Start it inside db.withPrimary()`;
  throw new ReplicatedDatabaseError('NEEDS_CONNECTION', message);
}

function findProblem(statement: Statement, keepsSettings: boolean): string | undefined {
  if (statement.control)
    return 'Transaction control needs one connection throughout. Use db.transaction() or db.withConnection()';
  if (statement.setting && !keepsSettings) {
    return 'A SET would reach one pooled connection and whoever uses it next. Put it in onConnect, or run it inside db.session() or db.withConnection()';
  }
  if (statement.leavesSettings && !statement.restoresSettings && keepsSettings) {
    return 'This text changes a setting amid other work, so the session cannot keep it. Send the SET or set_config by itself, or make it last for one transaction (SET LOCAL), or use db.withConnection()';
  }
  if (statement.looksBack) {
    return `${statement.looksBack} asks about an earlier statement on the same connection. Run both inside db.withConnection() or db.transaction(), or use the result's insertId`;
  }
  const hold = statement.holds.find((change, index) => outlives(statement, change, index));
  return hold && `${HOLD_NAMES[hold.kind]} lives on one connection. Use db.withConnection() or db.transaction()`;
}

function outlives(
  { holds, preparable, single }: Statement,
  { kind, action, name }: HoldChange,
  index: number,
): boolean {
  // A query may use a variable for itself, as in numbering its rows.
  if (kind === 'variable') return single && !preparable;
  const pairs = (other: HoldChange): boolean =>
    other.kind === kind && (other.name === name || other.action === 'release-all' || action === 'release-all');
  if (action === 'take') return !holds.slice(index + 1).some((other) => other.action !== 'take' && pairs(other));
  // Every DROP TABLE might be that of a temporary one.
  return kind !== 'temp-table' && kind !== 'autocommit' && !holds.slice(0, index).some(pairs);
}
