/** The words that the classifier tells apart. Most are also valid names, so their place decides what they mean. */
const KEYWORD_LINES = [
  'abort against all alter analyse analyze and any array as atomic authorization backup begin between by call case',
  'cast chain character characteristics charset check checksum close commit conflict constraints copy',
  'create cube current_catalog current_date current_role current_schema current_time current_timestamp current_user',
  'cursor deallocate declare default deferrable delayed delete desc describe discard distinct div do drop',
  'dual each else end event except execute exists explain export extended fetch filter flush for format',
  'from function get global group handler having help high_priority hold if ignore in index insert instance',
  'intersect interval into is isolation join key lateral like limit listen load local localtime localtimestamp lock',
  'loop low_priority match materialized merge mode move names next no not offset oj on only open option or',
  'order ordinality over package partition partitions password persist persist_only prepare prepared',
  'previous procedure read recover recursive references refresh release rename repeat replace reset resource return',
  'returning role rollback rollup row rows savepoint schema select sequence serializable session session_user set',
  'sets share show some sql_calc_found_rows stage start statement stdout straight_join system_time system_user table',
  'tables tablesample temp temporary then time to transaction trigger truncate uescape union unlisten unlock',
  'unlogged update use user using utc_date utc_time utc_timestamp value values varying verbose view when where',
  'while window with work write xa xml xor zone',
] as const;

type WordsOf<Line> = Line extends `${infer Word} ${infer Rest}` ? Word | WordsOf<Rest> : Line;

export type Keyword = WordsOf<(typeof KEYWORD_LINES)[number]>;

/** Splits a list that is written as text to keep it short. */
export function words(list: string): string[] {
  return list.trim().split(/\s+/);
}

/** Folds the case of ASCII letters. Other word characters change too, but never into a letter or into each other. */
const CASE_BIT: number = 0x20;
const SLOT_MASK: number = 2047;

export function hashStep(hash: number, code: number): number {
  return (Math.imul(hash, 31) + (code | CASE_BIT)) | 0;
}

function buildSlots(): string[] {
  const slots = new Array<string>(SLOT_MASK + 1).fill('');
  // Property names are interned, so a keyword compares with a literal by address.
  const interned = Object.keys(Object.fromEntries(KEYWORD_LINES.flatMap(words).map((word) => [word, true])));
  for (const word of interned) {
    let slot = [...word].reduce((hash, letter) => hashStep(hash, letter.charCodeAt(0)), 0) & SLOT_MASK;
    while (slots[slot] !== '') slot = (slot + 1) & SLOT_MASK;
    slots[slot] = word;
  }
  return slots;
}

const SLOTS: readonly string[] = buildSlots();

/** Looks a word up without copying it. `hash` is `hashStep` over its characters. */
export function keywordAt(text: string, start: number, end: number, hash: number): Keyword | undefined {
  const length = end - start;
  for (let slot = hash & SLOT_MASK; ; slot = (slot + 1) & SLOT_MASK) {
    const word = SLOTS[slot] as string;
    if (word.length === 0) return undefined;
    if (word.length !== length) continue;
    let same = 0;
    while (same < length && (text.charCodeAt(start + same) | CASE_BIT) === (word.charCodeAt(same) | CASE_BIT)) same++;
    if (same === length) return word as Keyword;
  }
}
