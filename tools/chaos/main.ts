import { mkdtemp, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { namesFlag, numberFlag } from '../bench/flags.js';
import { describeRun, ENGINE_TITLES, writeBlocks } from '../bench/markdown.js';
import { ENGINES } from '../servers/index.js';
import { check } from './check.js';
import { examples, type Figures, summarize, tabulate } from './report.js';
import { runChaos } from './run.js';
import { planSchedule } from './schedule.js';

const USAGE = `npm run chaos -- [flags]
  --seed N          the schedule and the workload (default 1)
  --seconds N       planned length for each engine; restarts and rebuilds add to it (default 60)
  --engine LIST     postgres, mysql (default both)
  --consistency M   causal (default), sticky or eventual; the checker always demands causal
  --write           put the figures into docs/reliability.md`;

async function save(name: string, content: object): Promise<string> {
  const file = join(await mkdtemp(join(tmpdir(), 'chaos-history-')), `${name}.json`);
  await writeFile(file, JSON.stringify(content));
  return file;
}

async function main(): Promise<void> {
  const { values } = parseArgs({
    options: {
      seed: { type: 'string', default: '1' },
      seconds: { type: 'string', default: '60' },
      engine: { type: 'string' },
      consistency: { type: 'string', default: 'causal' },
      write: { type: 'boolean' },
      help: { type: 'boolean' },
    },
  });
  if (values.help) return console.log(USAGE);
  const seed = numberFlag('seed', values.seed, 'whole number');
  const seconds = numberFlag('seconds', values.seconds);
  const [mode] = namesFlag('consistency', values.consistency, ['causal', 'sticky', 'eventual'] as const);

  const runs = new Map<string, Figures>();
  for (const engine of namesFlag('engine', values.engine, ENGINES)) {
    const schedule = planSchedule(seed, seconds * 1000, engine);
    console.error(`${ENGINE_TITLES[engine]}, seed ${seed}: ${schedule.length} episodes`);
    const history = await runChaos({ engine, seed, schedule, options: { consistency: { mode } } });
    const verdict = check(history);
    runs.set(ENGINE_TITLES[engine], summarize(history, verdict));
    if (verdict.violations.length === 0) continue;
    process.exitCode = 1;
    const file = await save(`${engine}-${seed}`, { schedule, violations: verdict.violations, history });
    console.error([...examples(verdict), `The history is in ${file}`].join('\n'));
  }

  const report = `${tabulate(runs)}\n\n${describeRun('chaos')}`;
  console.log(`\n${report}\n\n${process.exitCode ? 'FAILED' : 'Passed'}`);
  if (values.write) await writeBlocks('reliability.md', { chaos: report });
}

main().catch((error) => {
  console.error(error);
  process.exitCode = 1;
});
