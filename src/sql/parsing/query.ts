import type { TokenCursor } from '../lexing/token-cursor.js';
import { beginCall, endArgument, endCall, type OpenCall } from './calls.js';
import type { ClausePosition } from './clause-position.js';
import {
  followsIsDistinct,
  isKeywordCall,
  isLockClause,
  isSyntaxBeforeBracket,
  isTableQuery,
  noteMarker,
  noteSequenceSuffix,
  readInto,
} from './clauses.js';
import { CteScope } from './cte-scope.js';
import type { Findings } from './findings.js';
import { addTable } from './tables.js';
import { readWriteVerb } from './write-verbs.js';

/** Deeper than the parser of either server goes. */
const MAX_DEPTH: number = 10_000;

/** Walks a query or an expression once, with a stack in place of recursion. */
class QueryReader {
  private readonly cursor: TokenCursor;
  private readonly found: Findings;
  private place: ClausePosition;
  private readonly outerPlaces: ClausePosition[] = [];
  private ctes: CteScope | undefined = undefined;
  private calls: OpenCall[] | undefined = undefined;
  /** Offset of the token up to which the statement is nothing but `SELECT set_config(…), …`. */
  private settingsEnd: number;

  constructor(cursor: TokenCursor, found: Findings, place: ClausePosition) {
    this.cursor = cursor;
    this.found = found;
    this.place = place;
    this.settingsEnd = cursor.is('select') && cursor.peek(-1) === ';' ? cursor.start() : -1;
  }

  /** Stops at the end of the statement, at a bracket that it did not open, or where `stop` says outside brackets. */
  read(stop: ',' | 'for' | undefined): void {
    const { cursor } = this;
    while (!cursor.atEnd()) {
      if (this.outerPlaces.length === 0 && (cursor.token === stop || cursor.token === ')')) return;
      if (this.place === 'start' && this.readVerb()) continue;
      if (this.place === 'table' && this.readTable()) continue;
      this.readToken();
    }
    if (this.settingsEnd === cursor.start()) this.found.settingStatements++;
  }

  private readToken(): void {
    const { cursor, place } = this;
    const inFrom = place === 'alias' || place === 'condition';
    switch (cursor.peek(1) === '(' && isKeywordCall(cursor) ? '<name>' : cursor.token) {
      case '<name>':
      case '<quoted>':
        this.readName();
        return;
      case '=':
      case '<operator>':
      case '<number>':
      case '<placeholder>':
        break;
      case ',':
        this.readComma();
        return;
      case '(':
      case '[':
        this.open(place === 'start' ? 'start' : 'expression');
        return;
      case ')':
      case ']':
        this.close();
        return;
      case 'select':
        this.place = 'query';
        break;
      case 'from':
        if (place === 'query' && !followsIsDistinct(cursor)) this.place = 'table';
        break;
      case 'where':
      case 'group':
      case 'having':
      case 'order':
      case 'limit':
      case 'union':
      case 'intersect':
      case 'except':
      case 'fetch':
      case 'set':
        if (inFrom) this.place = 'query';
        break;
      case 'as':
      case '::':
        // What follows is an alias or a type, even if it is a reserved word or has brackets.
        cursor.advance();
        if (cursor.isWord()) cursor.takeName();
        return;
      case 'join':
      case 'straight_join':
        if (inFrom) this.place = 'table';
        break;
      case 'on':
        if (inFrom) this.place = cursor.peek(2) === 'key' && cursor.peek(3) === 'update' ? 'query' : 'condition';
        break;
      case 'using':
        if (place === 'alias' && cursor.peek(1) !== '(') this.place = 'table';
        break;
      case 'for':
        this.readFor(inFrom);
        break;
      case 'into':
        if (inFrom) this.place = 'query';
        readInto(cursor, this.found);
        return;
      case 'with':
        this.readWith();
        return;
      case 'table':
        if (isTableQuery(cursor)) this.place = 'table';
        break;
      default:
        this.readOther(inFrom);
        return;
    }
    cursor.advance();
  }

  private readOther(inFrom: boolean): void {
    const { cursor } = this;
    const { token } = cursor;
    // MySQL lets these be aliases.
    const endsFrom =
      token === 'window' ? cursor.peek(2) === 'as' : token === 'returning' || (token === 'offset' && !cursor.mysql);
    if (inFrom && endsFrom) this.place = 'query';
    noteMarker(cursor, this.found);
    if (cursor.isWord()) this.readName();
    else cursor.advance();
  }

  private readVerb(): boolean {
    const next = readWriteVerb(this.cursor, this.found);
    if (next !== undefined) this.place = next;
    else if (this.cursor.is('values')) this.place = 'query';
    return next !== undefined;
  }

  private readTable(): boolean {
    const { cursor } = this;
    const { token, mysql } = cursor;
    if (cursor.accept('lateral') || (!mysql && (cursor.accept('only') || cursor.accept('rows', 'from')))) return true;
    // ODBC's `{ OJ a LEFT JOIN b … }`
    if (token === '<operator>' && cursor.accept(token, 'oj')) return true;
    this.place = 'alias';
    if (token === '(') {
      this.open('table');
      return true;
    }
    if (token === 'values') this.place = 'query';
    const opensQuery = token === 'select' || token === 'with' || token === 'values' || token === 'table';
    if (opensQuery || !cursor.isWord() || (mysql && token === 'dual')) return false;
    const name = cursor.takeName();
    if (cursor.is('(')) this.readCall(name, -1);
    else if (!this.ctes?.has(name)) addTable(name, this.found);
    return true;
  }

  private readName(): void {
    const { cursor } = this;
    if (cursor.peek(1) === '.') {
      this.readDottedName();
      return;
    }
    if (cursor.peek(1) !== '(' || this.place === 'alias' || isSyntaxBeforeBracket(cursor, this.found.writes)) {
      cursor.advance();
      return;
    }
    const before = cursor.start(-1);
    this.readCall(cursor.takeName(), before);
  }

  /** Most dotted names are columns, which are not worth a string. */
  private readDottedName(): void {
    const { cursor } = this;
    const before = cursor.start(-1);
    while (cursor.isWord(2) && cursor.peek(3) === '.') cursor.advance(2);
    if (!cursor.isWord(2)) cursor.advance();
    else if (cursor.peek(3) === '(') this.readCall(cursor.takeName(), before);
    else {
      cursor.advance(3);
      if (cursor.mysql) noteSequenceSuffix(cursor, this.found);
    }
  }

  /** `before` is the offset of the token before the name. */
  private readCall(name: string, before: number): void {
    const call = beginCall(name, this.outerPlaces.length, this.cursor, this.found);
    if (call !== undefined) {
      this.calls ??= [];
      this.calls.push(call);
      if (call.depth === 1 && (call.effect !== 'set-config' || before !== this.settingsEnd)) this.settingsEnd = -1;
    }
    this.open('arguments');
  }

  private readComma(): void {
    const { cursor, place } = this;
    const call = this.calls?.at(-1);
    if (call?.depth === this.outerPlaces.length) endArgument(call, cursor);
    cursor.advance();
    if (place === 'alias' || place === 'condition') this.place = 'table';
    else if (place === 'start') this.readCte();
  }

  private readFor(inFrom: boolean): void {
    const { cursor } = this;
    const next = cursor.peek(1);
    if (isLockClause(cursor)) {
      // `SUBSTRING(x FOR share)`
      if (this.place === 'arguments') return;
      this.found.require('primary-read', 'lock clause');
      this.place = 'query';
    } else if (inFrom && next === 'system_time') this.place = 'condition';
    // An index hint: `USE INDEX FOR JOIN (i)`.
    else if (next === 'join' || next === 'order' || next === 'group') cursor.advance();
  }

  private readWith(): void {
    const { cursor } = this;
    const afterCall = cursor.peek(-1) === ')';
    cursor.advance();
    if (afterCall && cursor.is('ordinality')) return;
    const recursive = cursor.isWord(1) && cursor.peek(1) !== 'as' && cursor.accept('recursive');
    this.readCte(recursive);
  }

  /** `recursive` is given for the first CTE of a list. */
  private readCte(recursive?: boolean): void {
    const { cursor } = this;
    if (!cursor.isWord() || (cursor.peek(1) !== 'as' && cursor.peek(1) !== '(')) return;
    const name = cursor.takeWord();
    cursor.skipBrackets();
    if (!cursor.accept('as')) return;
    cursor.accept('not');
    cursor.accept('materialized');
    this.ctes ??= new CteScope();
    if (recursive !== undefined) this.ctes.beginList(this.outerPlaces.length, recursive);
    this.ctes.declare(name, this.outerPlaces.length);
    this.place = 'start';
  }

  private open(place: ClausePosition): void {
    this.outerPlaces.push(this.place);
    this.place = place;
    this.cursor.advance();
    if (this.outerPlaces.length <= MAX_DEPTH) return;
    this.found.require('write', 'nested too deeply');
    this.cursor.seek(';');
  }

  private close(): void {
    const { cursor, outerPlaces } = this;
    const call = this.calls?.at(-1)?.depth === outerPlaces.length ? this.calls.pop() : undefined;
    if (call !== undefined) {
      endArgument(call, cursor);
      endCall(call, cursor.mysql, this.found);
    }
    this.place = outerPlaces.pop() ?? this.place;
    this.ctes?.returnTo(outerPlaces.length);
    cursor.advance();
    if (call?.depth === 1 && this.settingsEnd >= 0) {
      if (cursor.accept('as') || cursor.is('<name>') || cursor.is('<quoted>')) cursor.takeWord();
      this.settingsEnd = cursor.start();
    }
  }
}

/** Reads a SELECT, VALUES, TABLE, WITH, INSERT, REPLACE, UPDATE, DELETE or MERGE. */
export function readQuery(cursor: TokenCursor, found: Findings): void {
  new QueryReader(cursor, found, 'start').read(undefined);
}

export function readExpression(cursor: TokenCursor, found: Findings, stop?: ',' | 'for'): void {
  new QueryReader(cursor, found, 'expression').read(stop);
}
