import fc from 'fast-check';
import { expect, it } from 'vitest';
import { SettingList, toSetting } from '../../src/engines/setting-list.js';
import { settingSteps } from '../../src/pool/setting-steps.js';
import { classify } from '../../src/sql/classify.js';

const changeOf = (sql: string) => classify(sql, 'postgres').setting;
const listOf = (texts: string[]) =>
  texts.reduce((list, sql) => list.with(toSetting({ sql, values: undefined }, changeOf(sql))), SettingList.EMPTY);
const stepsOf = (from: string[], to: string[], options = {}) =>
  settingSteps(listOf(from), listOf(to), { canReset: true, ...options });
const textsOf = (...args: Parameters<typeof stepsOf>) => stepsOf(...args)?.commands.map(({ sql }) => sql);

it('sends only what differs', () => {
  expect(textsOf(['SET ROLE r', 'SET a.t = 1'], ['SET ROLE r', 'SET a.t = 2'])).toEqual(['SET a.t = 2']);
  expect(textsOf(['SET a.t = 1'], ['SET a.t = 1'])).toEqual([]);
  expect(textsOf(['SET a.t = 1'], [])).toEqual(['RESET "a.t"']);
  expect(textsOf(['SET a.t = 1'], [], { upcoming: changeOf('SET a.t = 2') })).toEqual([]);
});

it('asks for a reset where it cannot be sure', () => {
  expect(textsOf(['SET a.t = 1'], [], { canReset: false })).toBeUndefined();
  expect(textsOf(['SET default_transaction_read_only = off'], [])).toBeUndefined();
  expect(textsOf(['RESET ALL'], ['SET a.t = 1'])).toBeUndefined();
  expect(settingSteps(undefined, SettingList.EMPTY, { canReset: true })).toBeUndefined();
});

it('lets nothing follow a change of encoding unanswered, and no write share a transaction with a time limit', () => {
  expect(stepsOf([], ["SET client_encoding = 'LATIN1'"]).shareFlight).toBe(false);
  expect(stepsOf([], ['SET statement_timeout = 5'])).toMatchObject({ shareFlight: true, shareTransaction: false });
  expect(stepsOf([], ['SET a.t = 5'])).toMatchObject({ shareFlight: true, shareTransaction: true });
});

it('leaves a connection as a new one with the wanted settings would be', () => {
  const name = fc.constantFrom('a.t', 'a.u', 'search_path', 'work_mem');
  const texts = fc.array(
    fc.tuple(name, fc.nat(2)).map(([each, value]) => `SET ${each} = ${value}`),
    { maxLength: 5 },
  );
  const stateAfter = (statements: string[]) => {
    const state: Record<string, string> = {};
    for (const [verb, setting, , value] of statements.map((sql) => sql.replaceAll('"', '').split(' '))) {
      if (verb === 'SET') state[setting] = value;
      else delete state[setting];
    }
    return state;
  };
  fc.assert(
    fc.property(texts, texts, fc.boolean(), (from, to, canReset) => {
      const steps = textsOf(from, to, { canReset });
      fc.pre(steps !== undefined);
      expect(stateAfter([...from, ...steps])).toEqual(stateAfter(to));
    }),
    { seed: 1, numRuns: 300 },
  );
});
