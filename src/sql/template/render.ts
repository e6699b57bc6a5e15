import { types } from 'node:util';
import { codeAt, isWordPart } from '../lexing/characters.js';
import { Lexer } from '../lexing/lexer.js';
import { usualMode } from '../lexing/modes.js';
import type { SqlDialect } from '../statement.js';
import { type Part, partsOf } from './fragment.js';
import { invalidSql } from './tag.js';

/** The protocol counts them in 16 bits. */
const MAX_POSTGRES_VALUES: number = 65_535;

export interface RenderedSql {
  readonly text: string;
  /** Undefined if there are none, so that the text may hold several statements. */
  readonly values: unknown[] | undefined;
}

/** Where a value or an identifier stands in the text. */
interface Slot {
  readonly start: number;
  readonly end: number;
  readonly part: Exclude<Part, string | { kind: 'fragment' }>;
}

/** Takes linear time, however deep the fragments nest. */
export function render(parts: readonly Part[], dialect: SqlDialect): RenderedSql {
  const mysql = dialect === 'mysql';
  const quote = mysql ? '`' : '"';
  const slots: Slot[] = [];
  let text = '';
  let lastCode = -1;
  let count = 0;
  let afterSlot = false;
  for (const pending = parts.toReversed(); pending.length > 0; ) {
    const part = pending.pop() as Part;
    if (typeof part === 'string') {
      if (part === '') continue;
      text += afterSlot && isWordPart(codeAt(part, 0)) ? ` ${part}` : part;
      lastCode = codeAt(part, part.length - 1);
      afterSlot = false;
    } else if (part.kind === 'fragment') {
      for (let index = part.parts.length - 1; index >= 0; index--) pending.push(part.parts[index] as Part);
    } else {
      // Glued to a word, a value would be read as part of it: `LIMIT5`, `x'41'`.
      if (afterSlot || isWordPart(lastCode)) text += ' ';
      const start = text.length;
      if (part.kind === 'identifier') text += quote + part.name.replaceAll(quote, quote + quote) + quote;
      else text += mysql ? '?' : `$${count + 1}`;
      if (part.kind === 'value') count++;
      slots.push({ start, end: text.length, part });
      afterSlot = true;
    }
  }
  if (!mysql && count > MAX_POSTGRES_VALUES)
    throw invalidSql(
      `PostgreSQL takes at most ${MAX_POSTGRES_VALUES} values in a statement, and this one has ${count}`,
    );
  if (slots.length > 0) checkSlots(text, slots, dialect, count > 0);
  if (count === 0) return { text, values: undefined };
  const convert = mysql ? toMysqlValue : toPostgresValue;
  const values = slots.flatMap(({ part }) => (part.kind === 'value' ? [convert(part.value)] : []));
  const hasOtherMarks = mysql && text.split('?').length - 1 > count;
  return hasOtherMarks ? hideQuestionMarks(text, values) : { text, values };
}

/** Within quotes or a comment, a value's own quotes would end them, and its text would be SQL. */
function checkSlots(text: string, slots: readonly Slot[], dialect: SqlDialect, hasValues: boolean): void {
  const lexer = new Lexer(text, usualMode(dialect));
  let next = 0;
  for (let token = lexer.next(); token !== '<end>'; token = lexer.next()) {
    const slot = slots[next];
    if (slot?.start === lexer.start && slot.end === lexer.end && !lexer.inExecutableComment) next++;
    else if (slot && slot.start < lexer.end) break;
    else if (hasValues && token === '<placeholder>' && text[lexer.start] !== ':')
      throw invalidSql(
        'A sql template with values cannot have placeholders of its own. Write the value in their place',
      );
  }
  if (next < slots.length)
    throw invalidSql('A value or identifier of a sql template stands within quotes or a comment. It needs no quotes');
}

/**
 * An older mysql2 puts values in the place of every question mark, also within quotes and comments. So quoted text
 * that has one is itself sent as a value, which the driver writes back unchanged.
 */
function hideQuestionMarks(original: string, given: readonly unknown[]): RenderedSql {
  const lexer = new Lexer(original, usualMode('mysql'));
  const values: unknown[] = [];
  let text = '';
  let next = 0;
  for (let from = 0; from < original.length; from = lexer.end) {
    lexer.next();
    const token = original.slice(lexer.start, lexer.end);
    text += original.slice(from, lexer.start).replaceAll('?', ' ') + (token.includes('?') ? '?' : token);
    if (token.includes('?')) values.push(token === '?' ? given[next++] : { toSqlString: () => token });
  }
  return { text, values };
}

function checkValue(value: unknown): void {
  if (typeof value === 'function' || typeof value === 'symbol' || types.isPromise(value))
    throw invalidSql('A function, symbol or promise cannot be a value of a sql template');
  if (types.isMap(value) || types.isSet(value))
    throw invalidSql('A Map or Set cannot be a value of a sql template. Make an array of it');
}

function toPostgresValue(value: unknown): unknown {
  checkValue(value);
  if (Array.isArray(value) && value.some(partsOf))
    throw invalidSql('Join an array of fragments with sql.join or sql.list');
  return value;
}

/** mysql2 would write an array or object out as SQL of several terms, which whoever sent the JSON could choose. */
function toMysqlValue(value: unknown): unknown {
  checkValue(value);
  if (typeof value !== 'object' || value === null || types.isDate(value) || Buffer.isBuffer(value)) return value;
  if (ArrayBuffer.isView(value)) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  if (Array.isArray(value))
    throw invalidSql('MySQL has no arrays. Use sql.list for a list, or JSON.stringify for JSON');
  const { toSqlString, toJSON } = value as { toSqlString?: unknown; toJSON?: unknown };
  if (typeof toSqlString === 'function')
    throw invalidSql('Only a fragment can put SQL into a sql template, not toSqlString');
  const json: unknown = typeof toJSON === 'function' ? toJSON.call(value) : value;
  return typeof json === 'object' && json !== null ? JSON.stringify(json) : json;
}
