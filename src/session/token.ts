import { createHash } from 'node:crypto';
import { formatMark, type Mark, mergeMarks, parseMark } from './mark.js';

/** Format 1: `v1`, then `~<database key>.<mark>` for each database. */
const VERSION = 'v1';
const FAMILY_CHARS = 5;
const ENTRY = /^([\w-]{10})\.(.*)$/;

/** Fits a cookie, with its name and a signature. */
export const MAX_TOKEN_CHARS = 3500;

export type Marks = ReadonlyMap<string, Mark>;

/**
 * The first half is the family: what every process says alike of this database. The second tells it from others of
 * that family by its address, which processes may spell differently.
 */
export function databaseKey(family: string, address: string): string {
  const digest = (text: string): string => createHash('sha256').update(text).digest('base64url').slice(0, FAMILY_CHARS);
  return digest(family) + digest(address);
}

export function familyOf(key: string): string {
  return key.slice(0, FAMILY_CHARS);
}

/** The mark of this database. A mark of its family may be its own under another address, and counts without its position. */
export function findMark(marks: Marks, key: string): Mark | undefined {
  const own = marks.get(key);
  const family = familyOf(key);
  let found = own;
  for (const [otherKey, other] of marks) {
    if (otherKey === key || !otherKey.startsWith(family)) continue;
    const unplaced = { ...other, position: undefined };
    found = found ? mergeMarks(found, unplaced) : unplaced;
  }
  return found;
}

/** Past the size limit positions are left out, oldest first, and then whole marks. */
export function formatToken(marks: Marks): string {
  const newestFirst = [...marks].sort(([, a], [, b]) => b.writtenAtEpochMs - a.writtenAtEpochMs);
  const entries = newestFirst.map(([key, mark]) => `~${key}.${formatMark(mark)}`);
  let chars = entries.reduce((sum, entry) => sum + entry.length, VERSION.length);
  for (const [index, [key, mark]] of [...newestFirst.entries()].reverse()) {
    if (chars <= MAX_TOKEN_CHARS) break;
    const short = `~${key}.${formatMark({ ...mark, position: undefined })}`;
    chars += short.length - (entries[index] as string).length;
    entries[index] = short;
  }
  while (chars > MAX_TOKEN_CHARS) chars -= (entries.pop() as string).length;
  return VERSION + entries.join('');
}

/** Tokens come from clients: whatever is not understood is left out. */
export function parseToken(token: unknown): Marks {
  const marks = new Map<string, Mark>();
  if (typeof token !== 'string' || token.length > MAX_TOKEN_CHARS) return marks;
  const [version, ...entries] = token.split('~');
  for (const entry of version === VERSION ? entries : []) {
    const [, key, text = ''] = ENTRY.exec(entry) ?? [];
    const mark = parseMark(text);
    if (key && mark) marks.set(key, mark);
  }
  return marks;
}
