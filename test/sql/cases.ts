import { expect, it } from 'vitest';
import { classify } from '../../src/sql/classify.js';
import type { SqlDialect, Statement } from '../../src/sql/statement.js';

export type Case<Expected> = [dialect: SqlDialect | 'both', sql: string, expected: Expected];

/** One test for each case and dialect, comparing the part of the result that `pick` takes. */
export function itGives<Expected>(pick: (statement: Statement) => unknown, cases: Case<Expected>[]): void {
  for (const [dialects, sql, expected] of cases) {
    for (const dialect of dialects === 'both' ? (['postgres', 'mysql'] as const) : [dialects]) {
      it(`${dialect}: ${sql}`, () => expect(pick(classify(sql, dialect))).toEqual(expected));
    }
  }
}
