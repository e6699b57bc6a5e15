import { readStatement } from './commands/commands.js';
import { type LexerMode, MAX_VERSIONS } from './lexing/lexer.js';
import { QUOTING_MODES } from './lexing/modes.js';
import { TokenCursor } from './lexing/token-cursor.js';
import { Findings, isStronger } from './parsing/findings.js';
import type { SqlDialect, Statement } from './statement.js';

interface Outcome {
  readonly found: Findings;
  readonly versions: readonly string[] | undefined;
  /** For a malformed text, the length of the whole statements before the fault. */
  readonly soundLength: number | undefined;
}

function read(sql: string, how: LexerMode): Outcome {
  const cursor = new TokenCursor(sql, how);
  const { lexer } = cursor;
  const found = new Findings();
  let soundLength = 0;
  while (!cursor.is('<end>')) {
    if (cursor.is(';')) {
      if (cursor.start() < (lexer.malformedAt ?? sql.length)) soundLength = cursor.start();
      cursor.shift();
    } else readStatement(cursor, found);
  }
  return { found, versions: lexer.versions, soundLength: lexer.malformedAt === undefined ? undefined : soundLength };
}

/** What a server would run of the text: PostgreSQL parses all of it first, MySQL one statement at a time. */
function runnablePart(sql: string, how: LexerMode, { found, soundLength }: Outcome): Statement | undefined {
  if (soundLength === undefined) return found.toStatement(how.mysql);
  return how.mysql ? read(sql.slice(0, soundLength), how).found.toStatement(true) : undefined;
}

function union(first: readonly string[], second: readonly string[]): readonly string[] {
  return second.length === 0 ? first : [...new Set([...first, ...second])];
}

/** The usual reading, made safe for a server that reads the text the other way. */
function combine(usual: Statement, other: Statement | undefined): Statement {
  if (other === undefined) return usual;
  const stronger = isStronger(other.access, usual.access);
  const { access, reason } = stronger ? other : usual;
  return {
    ...usual,
    access,
    reason,
    single: usual.single && !(stronger && !other.single),
    preparable: usual.preparable && other.preparable,
    deterministic: usual.deterministic && other.deterministic,
    holds: usual.holds.length > 0 ? usual.holds : other.holds,
    setting: stronger ? undefined : usual.setting,
    leavesSettings: usual.leavesSettings || (stronger && (usual.setting !== undefined || other.leavesSettings)),
    looksBack: usual.looksBack ?? other.looksBack,
    runsBlock: usual.runsBlock || other.runsBlock || other.procedure !== usual.procedure,
    tables: union(usual.tables, other.tables),
    functions: union(usual.functions, other.functions),
  };
}

/** Tries the other quoting modes, and each choice of executable comments that run. */
function combineReadings(sql: string, usual: Statement, modes: readonly LexerMode[], versions: string[]): Statement {
  let statement = usual;
  // Skipping one version can bring another to light, so the list may grow while it is walked.
  for (let skipped = 0; skipped < 2 ** versions.length; skipped++) {
    const skippedVersions = versions.filter((_version, index) => (skipped >> index) & 1);
    for (const mode of skipped === 0 ? modes.slice(1) : modes) {
      const how = { ...mode, skippedVersions };
      const outcome = read(sql, how);
      statement = combine(statement, runnablePart(sql, how, outcome));
      versions.push(...(outcome.versions ?? []).filter((version) => !versions.includes(version)));
    }
    if (versions.length > MAX_VERSIONS) {
      const found = new Findings();
      found.require('write', 'too many versioned comments');
      return combine(statement, found.toStatement(true));
    }
  }
  return statement;
}

/** Says what a text may do, from the text alone. Takes linear time and never throws. */
export function classify(sql: string, dialect: SqlDialect): Statement {
  const modes = QUOTING_MODES[dialect];
  const [usualMode] = modes;
  const { found, versions, soundLength } = read(sql, usualMode);
  if (soundLength !== undefined) found.require('write', 'malformed text');
  else if (found.statements === 0) found.require('write', 'empty text');
  const usual = found.toStatement(usualMode.mysql);
  if (usual.access === 'write') return usual;
  const quotingMatters = sql.includes('\\') && (sql.includes("\\'") || (usualMode.mysql && sql.includes('\\"')));
  if (!quotingMatters && versions === undefined) return usual;
  return combineReadings(sql, usual, quotingMatters ? modes : [usualMode], [...(versions ?? [])]);
}
