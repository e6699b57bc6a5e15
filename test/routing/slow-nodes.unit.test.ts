import { describe, expect, it } from 'vitest';
import { SlowNodes } from '../../src/routing/slow-nodes.js';

const [a, b, c] = [{ name: 'a' }, { name: 'b' }, { name: 'c' }];
const [point, report] = [{}, {}];

/** One caller that takes the nodes in turn, on a clock of its own. */
function caller(nodes = [a, b]) {
  const slowNodes = new SlowNodes();
  let atMs = 0;
  let turn = 0;
  const run = (until: { forMs?: number; reads?: number }, work: (node, read: number) => [object, number]) => {
    const tally = { a: 0, b: 0, c: 0 };
    const endMs = atMs + (until.forMs ?? Infinity);
    for (let read = 0; read < (until.reads ?? Infinity) && atMs < endMs; read++) {
      const candidates = slowNodes.narrow(nodes, atMs);
      const node = candidates[turn++ % candidates.length];
      const [shape, durationMs] = work(node, read);
      slowNodes.record(node, shape, atMs, atMs + durationMs);
      atMs += durationMs;
      tally[node.name]++;
    }
    return tally;
  };
  return { run, slowNodes };
}

describe.each([50, 300])('a node that is %i ms slower', (extraMs) => {
  const uneven = (node) => [point, node === a ? 1 + extraMs : 1];

  it('gets at most 2% after a second, and some, so that its recovery shows', () => {
    const { run } = caller();
    run({ forMs: 1000 }, uneven);
    const tally = run({ reads: 1000 }, uneven);
    expect(tally.a).toBeLessThanOrEqual(20);
    expect(tally.a).toBeGreaterThan(0);
  });

  it.each([
    ['recovers', 1],
    ['is no slower than its peers any more', 1 + extraMs],
  ])('gets its share back when it %s', (_, durationMs) => {
    const { run } = caller();
    run({ forMs: 1000 }, uneven);
    run({ reads: 130 }, () => [point, durationMs]);
    expect(run({ reads: 100 }, () => [point, durationMs])).toMatchObject({ a: 50, b: 50 });
  });

  it('is still used when it is the last', () => {
    const { run, slowNodes } = caller();
    run({ forMs: 1000 }, uneven);
    expect(slowNodes.narrow([a], 1000)).toEqual([a]);
  });
});

it('avoids two slow nodes of three', () => {
  const { run } = caller([a, b, c]);
  const work = (node) => [point, node === c ? 1 : 51];
  run({ forMs: 1000 }, work);
  expect(run({ reads: 1000 }, work).c).toBeGreaterThanOrEqual(980);
});

it.each([
  ['is given the heavy statements', (node) => (node === a ? [report, 500] : [point, 1])],
  ['is a zone away', (node) => [point, node === a ? 3 : 0.3]],
  ['takes a fifth longer over long reads', (node) => [report, node === a ? 600 : 500]],
  ['meets a slow value now and then', (_, read) => [point, read % 10 === 0 ? 900 : 1]],
])('does not avoid a node that %s', (_, work) => {
  expect(caller().run({ reads: 400 }, work)).toMatchObject({ a: 200, b: 200 });
});

it('counts one hiccup once, however many reads it held up', () => {
  const slowNodes = new SlowNodes();
  slowNodes.record(b, point, 0, 1);
  for (let read = 0; read < 50; read++) slowNodes.record(a, point, 1, 900 + read);
  expect(slowNodes.narrow([a, b], 1000)).toEqual([a, b]);
});
