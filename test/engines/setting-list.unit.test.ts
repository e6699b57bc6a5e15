import fc from 'fast-check';
import mysql from 'mysql2';
import { prepareValue } from 'pg/lib/utils';
import { expect, it } from 'vitest';
import { captureValues, toSetting } from '../../src/engines/setting-list.js';

const settingOf = (value) => toSetting({ sql: 'SET @t = ?', values: [value] }, { names: ['@t'], relative: false });
const sent = (value) =>
  [mysql.escape, prepareValue].map((convert) => {
    try {
      return JSON.stringify(convert(value));
    } catch (error) {
      return error.message;
    }
  });

class Tenant {
  #id;
  constructor(id) {
    this.#id = id;
  }
  move(id) {
    this.#id = id;
  }
  toPostgres() {
    return this.#id;
  }
  toString() {
    return this.#id;
  }
}

it.each([
  ['mysql.raw', mysql.raw('1'), mysql.raw('2')],
  ['toPostgres', { toPostgres: () => 'a' }, { toPostgres: () => 'b' }],
  ['private fields', new Tenant('a'), new Tenant('b')],
  ['nested', [[mysql.raw('1')]], [[mysql.raw('2')]]],
  ['a bigint and its text', 1n, '1n'],
  ['a date and its text', new Date(0), new Date(0).toJSON()],
  ['NaN and null', Number.NaN, null],
  ['sets', new Set([1]), new Set([2])],
  ['maps', new Map([['a', 1]]), new Map([['a', 2]])],
  ['bytes', Buffer.from('a'), Buffer.from('b')],
])('tells apart %s, and knows each again', (_, one, other) => {
  expect(settingOf(one).key).not.toBe(settingOf(other).key);
  expect(settingOf(one).key).toBe(settingOf(one).key);
  expect(settingOf(captureValues({ sql: '', values: [one] }).values[0]).key).toBe(settingOf(one).key);
  expect(sent(settingOf(one).command.values[0])).toEqual(sent(one));
});

it.each([
  [new Tenant('a'), (value) => value.move('b')],
  [new Date(0), (value) => value.setTime(5000)],
  [Buffer.from('a'), (value) => value.fill(0)],
  [[[1]], (value) => value[0].push(2)],
  [{ roles: ['a'] }, (value) => value.roles.push('b')],
])('replays %o as it was at the call', (value, change) => {
  const before = sent(value);
  const { command } = settingOf(value);
  change(value);
  expect(sent(value)).not.toEqual(before);
  expect(sent(command.values[0])).toEqual(before);
});

it('keeps a value that it cannot copy, under a key of its own', () => {
  const circular = {};
  circular.self = circular;
  for (const value of [circular, { toPostgres: (prepare) => prepare(1) }]) {
    expect(settingOf(value).command.values[0]).toBe(value);
    expect(settingOf(value).key).not.toBe(settingOf(value).key);
  }
});

it('sends any copy as the drivers send its original', () => {
  const values = fc.anything({ withDate: true, withMap: true, withSet: true, maxDepth: 2 });
  const check = (value) => void expect(sent(settingOf(value).command.values[0])).toEqual(sent(value));
  fc.assert(fc.property(values, check), { seed: 1, numRuns: 300 });
});
