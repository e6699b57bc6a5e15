import { covers, formatPosition, merge, type Position, parsePosition } from '../engines/position.js';

/** A caller's writes to one database, as they travel in a token or rest under an id. */
export interface Mark {
  /** Undefined when it could not be looked up: the receiver then takes the primary's position of the moment. */
  readonly position: Position | undefined;
  /** Where the `stickyMs` window starts. */
  readonly writtenAtEpochMs: number;
  /** Reads stay on the primary during that window in every mode. */
  readonly pinned: boolean;
}

/** Keeps the marks of `session({ id })`. Both calls end within a short deadline of their own. */
export interface MarkStore {
  /** Rejects when it cannot tell; the session then reads from the primary. */
  load(id: string): Promise<Mark | undefined>;
  /** Merges with what is stored. Never rejects. */
  save(id: string, mark: Mark): Promise<void>;
}

/** A GTID set of many servers is left out rather than let a cookie overflow. */
const MAX_POSITION_CHARS = 400;
const MARK_TEXT = /^([wp])([0-9a-z]{1,10})\.([\w-]{0,540})$/;

/** Never moves backwards. Two positions of which no merge is a proof give a mark without one. */
export function mergeMarks(a: Mark, b: Mark): Mark {
  const later = b.writtenAtEpochMs >= a.writtenAtEpochMs ? b : a;
  // The later write's position was taken after the earlier write, so it stands for both.
  let position = later.position;
  if (a.position && b.position) {
    const merged = merge(a.position, b.position);
    position = covers(merged, a.position) && covers(merged, b.position) ? merged : undefined;
  }
  return { position, writtenAtEpochMs: later.writtenAtEpochMs, pinned: later.pinned };
}

/** URL-safe. Part of the stored formats (tokens, Redis): change it only with their versions. */
export function formatMark({ position, writtenAtEpochMs, pinned }: Mark): string {
  const text = position ? formatPosition(position) : '';
  const encoded = text.length > MAX_POSITION_CHARS ? '' : Buffer.from(text).toString('base64url');
  return `${pinned ? 'p' : 'w'}${Math.floor(writtenAtEpochMs).toString(36)}.${encoded}`;
}

export function parseMark(text: string): Mark | undefined {
  const [, flag, time = '', encoded] = MARK_TEXT.exec(text) ?? [];
  if (encoded === undefined) return undefined;
  const position = parsePosition(Buffer.from(encoded, 'base64url').toString());
  if (encoded !== '' && !position) return undefined;
  return { position, writtenAtEpochMs: Number.parseInt(time, 36), pinned: flag === 'p' };
}
