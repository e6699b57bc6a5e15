import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { drawChart } from '../../../tools/bench/chart.js';
import { checkItem } from '../../../tools/bench/child/statements.js';
import { findingsTable } from '../../../tools/bench/finding.js';
import { DOCS_FOLDER, fillBlocks } from '../../../tools/bench/markdown.js';
import { measureImpact } from '../../../tools/bench/outage.js';
import { readSettings } from '../../../tools/bench/settings.js';
import { median, percentile, ratioOf } from '../../../tools/bench/statistics.js';
import { type Contest, judgeContest } from '../../../tools/bench/throughput.js';

function contest(workload: Contest['workload'], ratio: number): Contest {
  const standing = (name: 'bare' | 'ours', median: number) => ({
    name,
    rounds: [],
    ratio: { median, least: median, most: median },
  });
  return { engine: 'postgres', workload, standings: [standing('bare', 1), standing('ours', ratio)] };
}

test('percentiles go by nearest rank, and a median of an even count lies between', () => {
  const values = Array.from({ length: 200 }, (_, index) => index + 1);
  expect([percentile(values, 0.5), percentile(values, 0.99)]).toEqual([100, 198]);
  expect([median([10, 9, 100]), median([4, 1, 2, 3])]).toEqual([10, 2.5]);
});

test('a ratio is the median of the ratios of each round, not the ratio of the medians', () => {
  const rounds = (...speeds: number[]) => speeds.map((speed) => ({ speed }));
  expect(ratioOf('speed', rounds(20, 30, 400), rounds(10, 30, 100))).toEqual({ median: 2, least: 1, most: 4 });
});

test.each([
  ['point', 1.8, 'met'],
  ['point', 1.799, '**missed**'],
  ['slow-text', 0.9, 'met'],
  ['slow-text', 1.1, '**missed**'],
] as const)('%s at %d is %s', (workload, ratio, word) => {
  expect(findingsTable('', [judgeContest(contest(workload, ratio))])).toContain(`): ${word} |`);
});

test.each([[[]], [[{ id: 2, name: 'item 2' }]], [[{ id: 1, name: 'item 2' }]]])('%j is not item 1', (rows) => {
  expect(() => checkItem(rows, 1)).toThrow('Item 1 came back as');
});

test('the impact of a fault counts only the reads that met it', () => {
  const read = (startMs: number, tookMs: number, node?: string) => ({ startMs, endMs: startMs + tookMs, node });
  const before = [read(0, 900)];
  const under = [read(990, 300, 'b'), read(1500, 1), read(2100, 50, 'a'), read(2200, 1, 'b')];
  const after = [read(3100, 1, 'b'), read(3400, 5, 'a'), read(3500, 1, 'a')];
  expect(measureImpact([...before, ...under, ...after], 'a', 1000, 3000)).toEqual({
    reads: 7,
    failed: 1,
    longestMs: 300,
    backAfterMs: 405,
    victimShare: 0.5,
  });
});

test('the bars of the chart are as long as their ratios', () => {
  const widths = [...drawChart([contest('point', 2)]).matchAll(/width="(\d+)" height="17"/g)].map(([, w]) => Number(w));
  expect(widths.map((width) => width / widths[1])).toEqual([expect.closeTo(2, 1), 1, expect.closeTo(2, 1)]);
});

describe('marked blocks', () => {
  test('are replaced, and the rest is kept', () => {
    const page = (content: string) => `before\n<!-- a:start -->\n${content}\n<!-- a:end -->\nafter`;
    expect(fillBlocks(page('old'), { a: 'new $&' })).toBe(page('new $&'));
    expect(() => fillBlocks(page('old'), { b: 'new' })).toThrow('no block between <!-- b:start -->');
  });

  test.each([
    ['performance.md', ['chart', 'targets', 'throughput', 'growth', 'faults', 'fault-targets']],
    ['reliability.md', ['chaos']],
  ])('are in %s', (page, names) => {
    const blocks = Object.fromEntries(names.map((name) => [name, 'FILLED']));
    const filled = fillBlocks(readFileSync(`${DOCS_FOLDER}/${page}`, 'utf8'), blocks);
    expect(filled.match(/FILLED/g)).toHaveLength(names.length);
  });
});

describe('flags', () => {
  test('a workload selects its section', () => {
    const settings = readSettings(['--workload', 'point,silent']);
    expect(settings).toMatchObject({ throughput: ['point'], growth: [], faults: ['silent'] });
  });

  test.each([
    ['--engine oracle', 'Choose from postgres, mysql'],
    ['--rounds 1.5', 'whole number above 0'],
    ['--seconds soon', 'number above 0'],
    ['--section growth --workload point', 'No --workload'],
    ['--profile --write', 'cannot go with --write'],
  ])('%s is refused', (flags, message) => {
    expect(() => readSettings(flags.split(' '))).toThrow(message);
  });
});
