import { words } from '../lexing/keywords.js';
import { usualMode } from '../lexing/modes.js';
import { TokenCursor } from '../lexing/token-cursor.js';
import type { SqlDialect } from '../statement.js';
import { isSyntaxBeforeBracket } from './clauses.js';

/** What the text of a routine or view shows. It is scanned, not parsed, so in doubt it does more than it really does. */
export interface BodyFacts {
  readonly functions: Set<string>;
  readonly procedures: Set<string>;
  readonly tables: Set<string>;
  writes: boolean;
  /** It locks rows, or uses a variable of the connection. */
  needsPrimary: boolean;
  leavesState: boolean;
  /** It runs SQL that it builds, or could not be read to its end. */
  opaque: boolean;
}

const BEFORE_STATEMENT: ReadonlySet<string> = new Set(words('; : begin atomic then else loop do repeat'));
const WRITING_COMMANDS: ReadonlySet<string> = new Set(
  words(`alter analyze checkpoint cluster comment commit copy create drop grant import load lock notify reassign refresh
    reindex rename revoke rollback security truncate vacuum`),
);
const STATEFUL_COMMANDS: ReadonlySet<string> = new Set(words('reset discard listen prepare'));
const LASTS_FOR_TRANSACTION: ReadonlySet<string> = new Set(words('local transaction constraints'));
const ENDS_FROM: ReadonlySet<string> = new Set(
  words('; select values where group order having limit into set loop then'),
);
const STATE_IN_TEXT: RegExp =
  /(?:^|['";$])\s*(?:set\s+(?!local\b|transaction\b|constraints\b)|reset\s|listen\s|prepare\s)|set_config|create\s+temp/i;
/** MariaDB shows a body with the escapes of its strings removed, after which the lexer may take code for a string. */
const WRITE_IN_TEXT: RegExp = /\b(?:(?:insert|replace|ignore)\s+into|delete\s+from|update\s+\S+\s+set)\b/i;

/** For code in another language than SQL, and for SQL within strings. */
export function mentionsState(text: string): boolean {
  return STATE_IN_TEXT.test(text);
}

/** At the bracket that closes a call. */
function endsWithTrue(cursor: TokenCursor): boolean {
  const word = cursor.word(-1);
  return cursor.peek(-2) === ',' && (word === 'true' || (cursor.peek(-1) === '<string>' && /^(?:t|on)$/.test(word)));
}

class BodyScanner {
  readonly facts: BodyFacts = {
    functions: new Set(),
    procedures: new Set(),
    tables: new Set(),
    writes: false,
    needsPrimary: false,
    leavesState: false,
    opaque: false,
  };
  private readonly cursor: TokenCursor;
  private readonly systemVariables: ReadonlySet<string>;
  private depth: number = 0;
  /** The bracket depths at which a FROM clause is open. */
  private readonly fromDepths: Set<number> = new Set();
  /** The bracket depths at which a list of CTEs is open. */
  private readonly withDepths: Set<number> = new Set();
  /** The bracket depths of the arguments of open `set_config` calls. */
  private readonly setConfigDepths: Set<number> = new Set();
  /** The depth of a MySQL SET statement, whose items a comma separates. */
  private assignmentDepth: number | undefined = undefined;
  private tableIsDue: boolean = false;
  private inRowChange: boolean = false;
  private stringSetsState: boolean = false;

  constructor(cursor: TokenCursor, systemVariables: ReadonlySet<string>) {
    this.cursor = cursor;
    this.systemVariables = systemVariables;
  }

  scan(): BodyFacts {
    const { cursor, facts } = this;
    while (!cursor.is('<end>')) {
      if (ENDS_FROM.has(cursor.token)) {
        this.fromDepths.delete(this.depth);
        this.withDepths.delete(this.depth);
      } else if (
        cursor.is('with') &&
        (cursor.peek(1) === 'recursive' || cursor.peek(2) === 'as' || cursor.peek(2) === '(')
      )
        this.withDepths.add(this.depth);
      if (cursor.isWord()) this.readWord();
      else this.readSymbol();
    }
    facts.leavesState ||= facts.opaque && this.stringSetsState;
    facts.opaque ||= cursor.lexer.malformedAt !== undefined;
    return facts;
  }

  private readSymbol(): void {
    const { cursor, facts } = this;
    const { token } = cursor;
    this.tableIsDue = token === '(' ? this.tableIsDue : token === ',' && this.fromDepths.has(this.depth);
    if (token === '(') this.depth++;
    else if (token === ')') {
      if (this.setConfigDepths.delete(this.depth)) facts.leavesState ||= !endsWithTrue(cursor);
      this.withDepths.delete(this.depth);
      this.fromDepths.delete(this.depth--);
    } else if (token === ';') {
      this.inRowChange = false;
      this.assignmentDepth = undefined;
    } else if (token === ',' && this.assignmentDepth === this.depth) this.noteAssignment();
    else if (token === '<@>') {
      facts.needsPrimary = true;
      facts.leavesState ||= cursor.peek(1) === ':=' || cursor.peek(-1) === 'into';
    } else if (token === '<string>')
      this.stringSetsState ||= mentionsState(cursor.excerpt(cursor.start(), cursor.end()));
    cursor.shift();
  }

  private readWord(): void {
    const { cursor, facts } = this;
    const { token } = cursor;
    const namesTable = this.tableIsDue && token !== 'select' && token !== 'with' && token !== 'values';
    this.tableIsDue = token === 'from' || token === 'join' || token === 'table' || token === 'straight_join';
    if (token === 'from') this.fromDepths.add(this.depth);
    if (namesTable && (token === 'only' || token === 'lateral')) this.tableIsDue = true;
    if (token !== '<quoted>') this.noteCommand();
    const isProcedure = cursor.peek(-1) === 'call';
    const isSyntax =
      cursor.peek(1) === '(' && (this.startsColumnList() || isSyntaxBeforeBracket(cursor, this.inRowChange));
    if (isSyntax || !(namesTable || isProcedure || cursor.peek(1) === '(' || cursor.peek(1) === '.')) {
      cursor.shift();
      return;
    }
    const name = cursor.takeName();
    if (isProcedure) facts.procedures.add(name);
    else if (!cursor.is('(')) {
      if (namesTable) facts.tables.add(name);
    } else if (name === 'set_config' || name === 'pg_catalog.set_config') this.setConfigDepths.add(this.depth + 1);
    else facts.functions.add(name);
  }

  /** At the name of a CTE or of a derived table, before the names of its columns. */
  private startsColumnList(): boolean {
    const before = this.cursor.peek(-1);
    if (before === 'with') return !this.cursor.is('recursive');
    if (before === 'as') return this.cursor.peek(-2) === ')';
    return before === 'recursive' || (before === ',' && this.withDepths.has(this.depth));
  }

  private noteCommand(): void {
    const { cursor, facts } = this;
    const { token, mysql } = cursor;
    const before = cursor.peek(-1);
    const next = cursor.peek(1);
    const startsStatement = BEFORE_STATEMENT.has(before) && cursor.isWord(1);
    switch (token) {
      case 'update':
      case 'share':
        if (before === 'for' || before === 'key' || before === 'in') facts.needsPrimary = true;
        else if (token === 'update') this.noteRowChange();
        return;
      case 'insert':
      case 'replace':
      case 'delete':
      case 'merge':
      case 'call':
        if (next !== '(') this.noteRowChange();
        return;
      case 'execute':
        facts.opaque = true;
        return;
      case 'next':
        facts.writes ||= next === 'value' && cursor.peek(2) === 'for';
        return;
      case 'into':
        facts.writes ||= mysql && /^(?:out|dump)file$/.test(cursor.word(1));
        return;
      case 'temp':
      case 'temporary':
        facts.leavesState ||= next === 'table' || next === 'view' || next === 'sequence';
        return;
      case 'set':
        if (!mysql) facts.leavesState ||= startsStatement && !LASTS_FOR_TRANSACTION.has(next);
        else if (!this.inRowChange && before !== 'character') {
          this.assignmentDepth = this.depth;
          this.noteAssignment();
        }
        return;
    }
    if (!startsStatement) return;
    const word = cursor.word();
    facts.writes ||= WRITING_COMMANDS.has(word);
    facts.leavesState ||= STATEFUL_COMMANDS.has(word);
  }

  private noteRowChange(): void {
    this.facts.writes = true;
    this.inRowChange = true;
  }

  /** Before an item of MySQL's SET, which assigns to local variables in the same words as to settings. */
  private noteAssignment(): void {
    const { cursor } = this;
    const target = cursor.peek(1);
    const assigns = cursor.peek(2) === '=' || cursor.peek(2) === ':=' || cursor.peek(2) === '.';
    this.facts.leavesState ||= !cursor.isWord(1) || !assigns || this.systemVariables.has(cursor.word(1));
    this.facts.writes ||= target === 'global';
  }
}

/** `systemVariables` are the names that MySQL's `SET name = …` takes for settings. Takes linear time. */
export function scanBody(text: string, dialect: SqlDialect, systemVariables: ReadonlySet<string>): BodyFacts {
  const facts = new BodyScanner(new TokenCursor(text, usualMode(dialect)), systemVariables).scan();
  facts.opaque ||= dialect === 'mysql' && !facts.writes && WRITE_IN_TEXT.test(text);
  return facts;
}
