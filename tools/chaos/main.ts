import { mkdtemp, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describeRun, ENGINE_TITLES, writeBlocks } from '../bench/markdown.js';
import { check } from './check.js';
import { examples, type Figures, summarize, tabulate } from './report.js';
import { runChaos } from './run.js';
import { planSchedule } from './schedule.js';
import { type ChaosSettings, readSettings, USAGE } from './settings.js';
import { checkTwin } from './twin/check.js';
import { loadLibrary } from './twin/library.js';
import { type TwinResult, tabulateTwin, twinExamples } from './twin/report.js';
import { runTwin } from './twin/run.js';
import { planTrials } from './twin/schedule.js';

async function fail(name: string, lines: string[], content: object): Promise<void> {
  process.exitCode = 1;
  const file = join(await mkdtemp(join(tmpdir(), 'chaos-history-')), `${name}.json`);
  await writeFile(file, JSON.stringify(content));
  console.error([...lines, `The history is in ${file}`].join('\n'));
}

async function reportOnFaults({ mode, engines, seed, seconds, consistency }: ChaosSettings): Promise<string> {
  const runs = new Map<string, Figures>();
  for (const engine of engines) {
    const schedule = planSchedule(seed, seconds * 1000, engine);
    console.error(`${ENGINE_TITLES[engine]}, seed ${seed}: ${schedule.length} episodes`);
    const history = await runChaos({
      engine,
      seed,
      schedule,
      throughAddresses: mode === 'addresses',
      exactlyOnce: mode === 'exactly-once',
      options: { consistency: { mode: consistency } },
    });
    const verdict = check(history);
    const { violations } = verdict;
    runs.set(ENGINE_TITLES[engine], summarize(history, verdict));
    if (violations.length > 0) await fail(`${engine}-${seed}`, examples(verdict), { schedule, violations, history });
  }
  return tabulate(runs);
}

async function reportOnTwin(settings: ChaosSettings): Promise<string> {
  const { engines, seed, rounds, disturbances, atOnce, lateMs } = settings;
  const library = loadLibrary(settings.library);
  const results = new Map<string, TwinResult>();
  for (const engine of engines) {
    const trials = planTrials(seed, rounds, engine, disturbances);
    console.error(`${ENGINE_TITLES[engine]}, seed ${seed}: ${trials.length} trials`);
    const history = await runTwin({ engine, seed, trials, library, atOnce });
    const violations = checkTwin(history, lateMs);
    results.set(ENGINE_TITLES[engine], { history, violations });
    if (violations.length > 0) await fail(`twin-${engine}-${seed}`, twinExamples(violations), history);
  }
  return tabulateTwin(results);
}

async function main(): Promise<void> {
  const settings = readSettings(process.argv.slice(2));
  if (settings.help) return console.log(USAGE);
  const tables = await (settings.mode === 'twin' ? reportOnTwin(settings) : reportOnFaults(settings));
  const report = `${tables}\n\n${describeRun('chaos')}`;
  console.log(`\n${report}\n\n${process.exitCode ? 'FAILED' : 'Passed'}`);
  if (settings.write) await writeBlocks('reliability.md', { [settings.mode]: report });
}

main().catch((error) => {
  console.error(error);
  process.exitCode = 1;
});
