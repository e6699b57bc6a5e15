import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { drawChart } from '../../../tools/bench/chart.js';
import { checkItem } from '../../../tools/bench/child/statements.js';
import { DOCS_FOLDER, fillBlocks } from '../../../tools/bench/markdown.js';
import { measureImpact } from '../../../tools/bench/outage.js';
import { renderPage } from '../../../tools/bench/page.js';
import { readSettings } from '../../../tools/bench/settings.js';
import { median, percentile, ratioOf } from '../../../tools/bench/statistics.js';
import { targetsTable } from '../../../tools/bench/target-result.js';
import { judge, type Measurement, summaryTable } from '../../../tools/bench/throughput.js';
import { WORKLOADS } from '../../../tools/bench/workloads.js';
import { MODES } from '../../../tools/chaos/settings.js';

function measurement(name: string, ratio: number, replicaShare = 1): Measurement {
  const workload = WORKLOADS[name];
  const contenders = workload.contenders.map((name, index) => {
    const value = [1, ratio, 4][index] ?? 1;
    return { name, rounds: [{ perSecond: value, p99Ms: value, p50Ms: 1, cpuMicros: 1, replicaShare }] };
  });
  return { engine: 'postgres', workload, contenders } as Measurement;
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
  ['point', 4, 1, [true, true]],
  ['point', 2, 1, [true, false]],
  ['point', 1.999, 1, [false, false]],
  ['slow-text', 0.9, 1, [true]],
  ['slow-text', 1.1, 1, [false]],
  ['net-write-read', 1, 0.9, [true]],
  ['net-write-read', 1, 0.5, [false]],
])('%s at %d, with %d of its reads on replicas, meets its targets: %j', (name, ratio, share, met) => {
  const results = judge(measurement(name, ratio, share));
  expect(results.map((result) => result.met)).toEqual(met);
  expect(targetsTable(results).includes('**missed**')).toBe(met.includes(false));
});

test('a summary names the fastest peer, and does not hide a missed target', () => {
  expect(summaryTable([measurement('point', 2)])).toContain(
    '| 2.00 (0.50 against a hand-pipelined driver), target missed |',
  );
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
    faultyShare: 0.5,
  });
});

test('the bars of the chart are as long as their ratios', () => {
  const widths = [...drawChart([measurement('tenant', 2)]).matchAll(/width="(\d+)" height="17"/g)].map(([, w]) =>
    Number(w),
  );
  expect(widths.map((width) => width / widths[1])).toEqual([expect.closeTo(2, 1), 1, expect.closeTo(2, 1)]);
});

describe('marked blocks', () => {
  test('are replaced, and the rest is kept', () => {
    const page = (content: string) => `before\n<!-- a:start -->\n${content}\n<!-- a:end -->\nafter`;
    expect(fillBlocks(page('old'), { a: 'new $&' })).toBe(page('new $&'));
    expect(() => fillBlocks(page('old'), { b: 'new' })).toThrow('no block between <!-- b:start -->');
  });

  test.each([
    ['performance.md', ['network', 'loopback', 'orms']],
    ['reliability.md', [...MODES]],
  ])('are in %s', (page, names) => {
    const blocks = Object.fromEntries(names.map((name) => [name, 'FILLED']));
    const filled = fillBlocks(readFileSync(`${DOCS_FOLDER}/${page}`, 'utf8'), blocks);
    expect(filled.match(/FILLED/g)).toHaveLength(names.length);
  });
});

describe('the generated page', () => {
  const page = readFileSync(`${DOCS_FOLDER}/benchmarks.md`, 'utf8');

  test('is as the benchmark would write it', () => {
    expect(renderPage(page, {})).toBe(page);
  });

  test('keeps the sections that did not run', () => {
    const first = renderPage('', { network: 'OLD NETWORK', faults: 'OLD FAULTS' });
    expect(renderPage(first, { network: 'NEW NETWORK' })).toBe(first.replace('OLD NETWORK', 'NEW NETWORK'));
  });
});

describe('flags', () => {
  test('a workload selects its section', () => {
    const settings = readSettings(['--workload', 'point,promotion']);
    expect(settings.sections).toEqual([
      { name: 'loopback', items: ['point'] },
      { name: 'faults', items: ['promotion'] },
    ]);
  });

  test.each([
    ['--engine oracle', 'Choose from postgres, mysql'],
    ['--rounds 1.5', 'whole number above 0'],
    ['--seconds soon', 'number above 0'],
    ['--section memory --workload point', 'No --workload'],
    ['--delay-ms 5 --write', 'cannot go with --write'],
    ['--profile --write', 'cannot go with --write'],
  ])('%s is refused', (flags, message) => {
    expect(() => readSettings(flags.split(' '))).toThrow(message);
  });
});
