import { randomUUID } from 'node:crypto';

const COMMIT_ID = /^c1\.([\w-]{5})\.([0-9a-f]{32})$/;
const TIME_DIGITS = 12;

/** A row's key, in 32 hex digits: the time, so that old rows are one range of the index, and 80 random bits. */
export function newCommitKey(): string {
  const random = randomUUID();
  return `${timeDigits(Date.now())}${random.slice(0, 8)}${random.slice(-12)}`;
}

export function firstKeyAt(epochMs: number): string {
  return timeDigits(epochMs).padEnd(32, '0');
}

export function epochMsOf(key: string): number {
  return Number.parseInt(key.slice(0, TIME_DIGITS), 16);
}

/** Format 1 of what the app is given. It names the database, because any other would answer "not committed". */
export function formatCommitId(database: string, key: string): string {
  return `c1.${database}.${key}`;
}

export function parseCommitId(id: unknown): { database: string; key: string } | undefined {
  const [, database, key] = (typeof id === 'string' && COMMIT_ID.exec(id)) || [];
  return database && key ? { database, key } : undefined;
}

function timeDigits(epochMs: number): string {
  return Math.floor(epochMs).toString(16).padStart(TIME_DIGITS, '0');
}
