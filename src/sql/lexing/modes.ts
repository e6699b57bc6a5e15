import type { SqlDialect } from '../statement.js';
import type { LexerMode } from './lexer.js';

function mode(mysql: boolean, escapesInSingleQuotes: boolean, escapesInDoubleQuotes: boolean): LexerMode {
  return { mysql, escapesInSingleQuotes, escapesInDoubleQuotes, skippedVersions: [] };
}

/** The default first; then `standard_conforming_strings = off`, and ANSI_QUOTES and NO_BACKSLASH_ESCAPES. */
export const QUOTING_MODES: Readonly<Record<SqlDialect, readonly [LexerMode, ...LexerMode[]]>> = {
  postgres: [mode(false, false, false), mode(false, true, false)],
  mysql: [mode(true, true, true), mode(true, true, false), mode(true, false, false)],
};

export function usualMode(dialect: SqlDialect): LexerMode {
  return QUOTING_MODES[dialect][0];
}
