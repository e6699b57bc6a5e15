import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import type { AlgorithmName, Candidate, Scheduler } from '../../src/routing/scheduler.js';
import { createScheduler } from '../../src/routing/schedulers/create-scheduler.js';

const ALGORITHMS: AlgorithmName[] = [
  'round-robin',
  'weighted',
  'least-connection',
  'least-response-time',
  'hash',
  'random',
  'priority',
];
const node = (name: string, weight = 1) => ({ name, weight, inFlight: 0, latencyMs: 0 });
const nodes = (...weights: number[]) => weights.map((weight, index) => node('abcdefgh'.charAt(index), weight));
const create = (algorithm: AlgorithmName | Scheduler, draw = 0) => createScheduler(algorithm, { random: () => draw });
const picks = (scheduler: Scheduler, list: readonly Candidate[], count: number, key?: string) =>
  Array.from({ length: count }, () => scheduler.pick(list, { key }).name).join('');
const countOf = (name: string, picked: string) => picked.split(name).length - 1;

test.each(ALGORITHMS)('%s picks from the list it is given, however that changes', (algorithm) => {
  const all = nodes(1, 2, 3, 0.5, 100);
  const call = fc.tuple(fc.subarray(all, { minLength: 1 }), fc.option(fc.string(), { nil: undefined }));
  fc.assert(
    fc.property(fc.array(call), fc.double({ min: 0, max: 1, maxExcluded: true, noNaN: true }), (calls, draw) => {
      const scheduler = create(algorithm, draw);
      for (const [list, key] of calls) expect(list).toContain(scheduler.pick(list, { key }));
    }),
    { seed: 1 },
  );
});

describe('round-robin', () => {
  test('starts at random and goes in order', () => {
    expect(picks(create('round-robin', 0), nodes(1, 1, 1), 6)).toBe('abcabc');
    expect(picks(create('round-robin', 0.7), nodes(1, 1, 1), 6)).toBe('cabcab');
  });

  test("spreads a lost node's share evenly, and gives it no burst when it returns", () => {
    const all = nodes(1, 1, 1);
    const scheduler = create('round-robin');
    expect(picks(scheduler, all.toSpliced(1, 1), 6)).toBe('acacac');
    expect(picks(scheduler, all, 6)).toBe('bacbac');
  });

  test('two lists that alternate each rotate', () => {
    const all = nodes(1, 1, 1, 1);
    const scheduler = create('round-robin');
    let picked = '';
    for (let turn = 0; turn < 20; turn++) picked += picks(scheduler, turn % 2 ? all.slice(2) : all.slice(0, 2), 1);
    expect(all.map(({ name }) => countOf(name, picked))).toEqual([5, 5, 5, 5]);
  });

  test('follows a shared rotation', () => {
    const turns = [2 ** 40, 3, 5];
    const scheduler = createScheduler('round-robin', { random: () => 0, rotation: () => turns.shift() as number });
    expect(picks(scheduler, nodes(1, 1, 1), 3)).toBe('bac');
  });

  test('takes its own turns when the shared rotation gives none', () => {
    const scheduler = createScheduler('round-robin', { random: () => 0, rotation: () => undefined });
    expect(picks(scheduler, nodes(1, 1, 1), 4)).toBe('abca');
  });
});

describe('weighted', () => {
  test('is smooth', () => expect(picks(create('weighted'), nodes(5, 1, 1), 7)).toBe('aabacaa'));

  test('is exact in every round', () => {
    fc.assert(
      fc.property(fc.array(fc.integer({ min: 1, max: 20 }), { minLength: 1, maxLength: 8 }), (weights) => {
        const list = nodes(...weights);
        const scheduler = create('weighted');
        for (let round = 0; round < 3; round++) {
          const picked = picks(
            scheduler,
            list,
            weights.reduce((sum, weight) => sum + weight),
          );
          expect(list.map(({ name }) => countOf(name, picked))).toEqual(weights);
        }
      }),
      { seed: 2 },
    );
  });

  test('a newcomer gets its share after many nodes have come and gone', () => {
    const stayers = nodes(1, 1);
    const scheduler = create('weighted');
    for (let count = 0; count < 1000; count++) picks(scheduler, [...stayers, node('x', 5)], 1);
    expect(countOf('y', picks(scheduler, [...stayers, node('y')], 30))).toBe(10);
  });
});

test('least-connection takes the least busy, and ties rotate', () => {
  const list = [node('a'), { ...node('b'), inFlight: 1 }, node('c')];
  expect(picks(create('least-connection'), list, 4)).toBe('acac');
});

test('least-response-time weighs latency by work in flight', () => {
  const pickWith = (inFlight: number) =>
    picks(
      create('least-response-time'),
      [
        { ...node('a'), latencyMs: 2, inFlight },
        { ...node('b'), latencyMs: 7 },
      ],
      1,
    );
  expect([pickWith(2), pickWith(3)]).toEqual(['a', 'b']);
});

test('least-response-time does not give a whole burst to an unmeasured node', () => {
  const list = [node('a'), { ...node('b'), latencyMs: 0.5 }];
  const scheduler = create('least-response-time');
  for (let count = 0; count < 100; count++)
    (scheduler.pick(list, { key: undefined }) as Candidate & { inFlight: number }).inFlight++;
  expect(list.map((each) => each.inFlight)).toEqual([50, 50]);
});

describe('hash', () => {
  const spread = (list: Candidate[], count: number) => {
    const scheduler = create('hash');
    return Array.from({ length: count }, (_, key) => picks(scheduler, list, 1, `user:${key}`)).join('');
  };

  test('keeps its assignment, which users rely on across versions', () => {
    expect(spread(nodes(1, 2, 1), 24)).toMatchInlineSnapshot(`"bbbbaaacbbcbbccacbbcbbbc"`);
  });

  test('a key stays on its node in any process, in any order, while that node lives', () => {
    const all = nodes(1, 1, 3, 2, 1);
    fc.assert(
      fc.property(fc.string(), fc.shuffledSubarray(all, { minLength: 1 }), (key, left) => {
        const home = create('hash').pick(all, { key });
        const list = left.includes(home) ? left : [...left, home];
        expect(create('hash', 0.9).pick(list, { key })).toBe(home);
      }),
      { seed: 3, numRuns: 500 },
    );
  });

  test('shares follow the weights', () => {
    const picked = spread(nodes(1, 1, 2, 4), 20_000);
    for (const [name, share] of Object.entries({ a: 0.125, b: 0.125, c: 0.25, d: 0.5 })) {
      expect(Math.abs(countOf(name, picked) / 20_000 - share)).toBeLessThan(0.01);
    }
  });

  test('without a key it is round-robin', () => expect(picks(create('hash'), nodes(1, 1, 1), 4)).toBe('abca'));
});

test('random maps the draw evenly', () => {
  expect(
    [0, 0.33, 0.34, 0.66, 0.67, 0.999].map((draw) => picks(create('random', draw), nodes(1, 1, 1), 1)).join(''),
  ).toBe('aabbcc');
});

test('priority takes the first', () => expect(picks(create('priority', 0.9), nodes(1, 9), 3)).toBe('aaa'));

describe("a user's scheduler", () => {
  test('is called as a method, with the key', () => {
    const own = {
      turn: 0,
      pick(list: readonly Candidate[], { key }: { key: string | undefined }) {
        return list[Number(key) + this.turn++] as Candidate;
      },
    };
    expect(picks(create(own), nodes(1, 1, 1), 2, '1')).toBe('bc');
  });

  test('that throws gives INVALID_CONFIG with the cause', () => {
    const cause = new Error('no zone');
    const scheduler = create({
      pick: () => {
        throw cause;
      },
    });
    expect(() => picks(scheduler, nodes(1), 1)).toThrow(expect.objectContaining({ code: 'INVALID_CONFIG', cause }));
  });

  test.each([() => undefined, () => 'a', () => node('a'), () => Promise.reject(new Error('late'))])(
    'that returns no candidate is refused: %s',
    (pick) => {
      expect(() => picks(create({ pick } as unknown as Scheduler), nodes(1), 1)).toThrow(
        expect.objectContaining({
          code: 'INVALID_CONFIG',
          message: expect.stringContaining('must return one of the candidate'),
        }),
      );
    },
  );
});
