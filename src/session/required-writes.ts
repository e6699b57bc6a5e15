import { comparable, covers, type Position } from '../engines/position.js';
import type { WriteTracker } from './write-tracker.js';

/** The writes that one read must see. Later writes of the same session do not move it. */
export interface RequiredWrites {
  readonly tracker: WriteTracker;
  readonly version: number;
  /** Positions that the primary was asked for after this time cover the writes. */
  readonly sinceMs: number;
  position: Position | undefined;
}

/** Whether a server at `applied` may serve the read. Where it can prove nothing, time stands in. */
export function satisfies(applied: Position | undefined, { tracker, position }: RequiredWrites): boolean {
  if (!applied || (position && !comparable(applied, position))) return !tracker.sticky;
  return position !== undefined && covers(applied, position);
}
