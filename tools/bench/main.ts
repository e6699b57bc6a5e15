import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type Cluster, type Engine, startCluster } from '../servers/index.js';
import { drawChart } from './chart.js';
import { type Comparison, compare, comparisonTables } from './fault-comparison.js';
import { FAULT_TARGETS } from './fault-targets.js';
import { type Finding, findingsTable } from './finding.js';
import { GROWTH } from './growth.js';
import { DOCS_FOLDER, describeRun, ENGINE_TITLES, writeBlocks } from './markdown.js';
import { readSettings, type Settings, USAGE } from './settings.js';
import { type Contest, contestTables, judgeContest, runContest } from './throughput.js';

interface Results {
  contests: Contest[];
  growth: Finding[];
  comparisons: Comparison[];
  faultTargets: Finding[];
}

/** A step that breaks fails the command, but does not cost the figures of the others. */
async function eachItem<Item extends string>(
  { engine }: Cluster,
  items: Item[],
  step: (item: Item) => Promise<unknown>,
): Promise<void> {
  for (const item of items) {
    console.error(`${process.uptime().toFixed(0).padStart(4)} s  ${ENGINE_TITLES[engine]}: ${item}`);
    await step(item).catch(fail);
  }
}

function fail(error: unknown): void {
  console.error(error);
  process.exitCode = 1;
}

async function withCluster(engine: Engine, hops: boolean, body: (cluster: Cluster) => Promise<void>): Promise<void> {
  const cluster = await startCluster(engine, { hops });
  try {
    await cluster.primary.admin('INSERT INTO notes SELECT id, name FROM items');
    await cluster.caughtUp();
    await body(cluster);
  } finally {
    await cluster.stop();
  }
}

async function measure(engine: Engine, settings: Settings, results: Results): Promise<void> {
  const { throughput, growth, faults } = settings;
  if (throughput.length + growth.length > 0) {
    await withCluster(engine, false, async (cluster) => {
      await eachItem(cluster, throughput, async (item) => {
        results.contests.push(await runContest(cluster, item, settings));
      });
      await eachItem(cluster, growth, async (item) => {
        for (const result of await GROWTH[item](cluster, settings)) results.growth.push({ engine, ...result });
      });
    });
  }
  if (faults.length === 0) return;
  await withCluster(engine, true, (cluster) =>
    eachItem(cluster, faults, async (item) => {
      await cluster.heal();
      const result = await FAULT_TARGETS[item]?.(cluster);
      if (result) results.faultTargets.push({ engine, ...result });
      const comparison = await compare(cluster, item, settings);
      if (comparison) results.comparisons.push(comparison);
    }),
  );
}

/** By the name of their block in the page. What was not measured has none. */
function toBlocks({ contests, growth, comparisons, faultTargets }: Results): Record<string, string> {
  const blocks: [string, unknown[], string][] = [
    ['throughput', contests, contestTables(contests)],
    ['targets', contests, findingsTable('Ratio to the bare pools', contests.map(judgeContest))],
    ['growth', growth, findingsTable('Growth', growth)],
    ['faults', comparisons, comparisonTables(comparisons)],
    ['fault-targets', faultTargets, findingsTable('Fault', faultTargets)],
  ];
  return Object.fromEntries(blocks.filter(([, rows]) => rows.length > 0).map(([name, , text]) => [name, text]));
}

async function main(): Promise<void> {
  const settings = readSettings(process.argv.slice(2));
  if (settings.help) return console.log(USAGE);
  const results: Results = { contests: [], growth: [], comparisons: [], faultTargets: [] };
  for (const engine of settings.engines) await measure(engine, settings, results);

  const blocks = toBlocks(results);
  const origin = describeRun('bench');
  console.log(['', origin, ...Object.values(blocks)].join('\n\n'));
  if (!settings.write) return;
  if (process.exitCode) throw new Error('A step failed, so nothing was written');
  const signed = Object.entries(blocks).map(([name, text]) => [name, `${text}\n\n${origin}`]);
  await writeBlocks('performance.md', Object.fromEntries(signed));
  if (results.contests.length === 0) return;
  await writeFile(join(DOCS_FOLDER, 'performance.svg'), drawChart(results.contests));
  await writeBlocks('performance.md', { chart: '![Throughput as a multiple of the bare pools](performance.svg)' });
}

main().catch(fail);
