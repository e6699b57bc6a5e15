import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type Cluster, type Engine, startCluster } from '../servers/index.js';
import { drawChart } from './chart.js';
import { type Comparison, compare, comparisonTables, type PeerFaultItem } from './fault-comparison.js';
import { FAULT_TARGETS } from './fault-targets.js';
import { GROWTH } from './growth.js';
import { DOCS_FOLDER, describeRun, ENGINE_TITLES, writeBlocks } from './markdown.js';
import { renderPage } from './page.js';
import { SECTIONS, type SectionName } from './sections.js';
import { readSettings, type Settings, USAGE } from './settings.js';
import { type TargetResult, targetsTable } from './target-result.js';
import { detailTables, judge, type Measurement, measureWorkload, summaryTable } from './throughput.js';
import { WORKLOADS, type Workload } from './workloads.js';

interface Results {
  targets: TargetResult[];
  measurements: Measurement[];
  comparisons: Comparison[];
}

/** Their summaries are in docs/performance.md. */
const SUMMARIZED: SectionName[] = ['network', 'loopback', 'orms'];

function fail(error: unknown): void {
  console.error(error);
  process.exitCode = 1;
}

async function runItem(cluster: Cluster, section: SectionName, item: string, settings: Settings, results: Results) {
  const { engine } = cluster;
  if (section === 'peer-faults') {
    await cluster.heal();
    results.comparisons.push(await compare(cluster, item as PeerFaultItem, settings));
  } else if (section === 'faults') {
    await cluster.heal();
    results.targets.push({ engine, ...(await FAULT_TARGETS[item as keyof typeof FAULT_TARGETS](cluster)) });
  } else if (section === 'scaling' || section === 'memory') {
    const found = await GROWTH[item as keyof typeof GROWTH](cluster, settings);
    results.targets.push(...found.map((result) => ({ engine, ...result })));
  } else if ((WORKLOADS[item]?.only ?? engine) === engine) {
    const measurement = await measureWorkload(cluster, WORKLOADS[item] as Workload, settings);
    results.measurements.push(measurement);
    results.targets.push(...judge(measurement));
  }
}

/** Each section has a new cluster, so that none inherits another's log or promotion. */
async function runSection(
  { name, items }: Settings['sections'][number],
  engine: Engine,
  settings: Settings,
  results: Results,
) {
  if (items.every((item) => (WORKLOADS[item]?.only ?? engine) !== engine)) return;
  const cluster = await startCluster(engine, { hops: name.endsWith('faults') });
  try {
    await cluster.primary.admin('INSERT INTO notes SELECT id, name FROM items');
    await cluster.caughtUp();
    for (const item of items) {
      console.error(`${process.uptime().toFixed(0).padStart(4)} s  ${ENGINE_TITLES[engine]}: ${item}`);
      await runItem(cluster, name, item, settings, results);
    }
  } finally {
    await cluster.stop();
  }
}

function render({ targets, measurements, comparisons }: Results): string {
  const parts = [targetsTable(targets), detailTables(measurements), comparisonTables(comparisons)];
  return [...parts.filter(Boolean), describeRun('bench')].join('\n\n');
}

async function publish(name: SectionName, results: Results): Promise<void> {
  const file = join(DOCS_FOLDER, 'benchmarks.md');
  await writeFile(file, renderPage(await readFile(file, 'utf8'), { [name]: render(results) }));
  if (SUMMARIZED.includes(name)) await writeBlocks('performance.md', { [name]: summaryTable(results.measurements) });
  if (name === 'network') await writeFile(join(DOCS_FOLDER, 'performance.svg'), drawChart(results.measurements));
}

async function main(): Promise<void> {
  const settings = readSettings(process.argv.slice(2));
  if (settings.help) return console.log(USAGE);
  for (const section of settings.sections) {
    const results: Results = { targets: [], measurements: [], comparisons: [] };
    // A section that breaks fails the command and is not written, but does not cost the figures of the others.
    try {
      for (const engine of settings.engines) await runSection(section, engine, settings, results);
      if (settings.write) await publish(section.name, results);
    } catch (error) {
      fail(error);
    }
    console.log(`\n## ${SECTIONS[section.name].title}\n\n${render(results)}\n`);
  }
}

main().catch(fail);
