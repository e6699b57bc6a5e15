import { parseArgs } from 'node:util';
import { ENGINES } from '../servers/index.js';
import { CONTENDER_NAMES } from './contenders/index.js';
import { namesFlag, numberFlag } from './flags.js';
import { WORKLOAD_NAMES } from './workloads.js';

const SECTIONS = ['throughput', 'growth', 'faults'] as const;
const GROWTH_ITEMS = ['replicas', 'callers', 'heap', 'large-statement', 'stream'] as const;
const FAULT_ITEMS = ['cut', 'all-cut', 'silent', 'slow', 'stale', 'no-ban', 'promotion'] as const;

export type GrowthItem = (typeof GROWTH_ITEMS)[number];
export type FaultItem = (typeof FAULT_ITEMS)[number];

export const USAGE = `npm run bench -- [flags]        A LIST is separated by commas.
  --section LIST      ${SECTIONS.join(', ')}
  --workload LIST     throughput: ${WORKLOAD_NAMES.join(', ')}
                      growth: ${GROWTH_ITEMS.join(', ')}
                      faults: ${FAULT_ITEMS.join(', ')}
  --engine LIST       ${ENGINES.join(', ')}
  --contenders LIST   ours and the baseline always run, so "ours" means no peers
                      ${CONTENDER_NAMES.join(', ')}
  --rounds N          default 7
  --seconds N         for each contender in each round; default 1
  --scale N           times the million statements, the million rows and the 10 MB; default 1
  --profile           save a CPU profile of ours for each race; this slows it
  --write             put the figures into docs/performance.md and docs/performance.svg`;

export function readSettings(args: string[]) {
  const { values } = parseArgs({
    args,
    options: {
      section: { type: 'string' },
      workload: { type: 'string' },
      engine: { type: 'string' },
      contenders: { type: 'string' },
      rounds: { type: 'string', default: '7' },
      seconds: { type: 'string', default: '1' },
      scale: { type: 'string', default: '1' },
      profile: { type: 'boolean', default: false },
      write: { type: 'boolean', default: false },
      help: { type: 'boolean', default: false },
    },
  });
  const sections = namesFlag('section', values.section, SECTIONS);
  const wanted = namesFlag('workload', values.workload, [...WORKLOAD_NAMES, ...GROWTH_ITEMS, ...FAULT_ITEMS]);
  const chosen = <Name extends (typeof wanted)[number]>(section: (typeof SECTIONS)[number], names: readonly Name[]) =>
    names.filter((name) => sections.includes(section) && wanted.includes(name));
  const items = {
    throughput: chosen('throughput', WORKLOAD_NAMES),
    growth: chosen('growth', GROWTH_ITEMS),
    faults: chosen('faults', FAULT_ITEMS),
  };
  if (Object.values(items).flat().length === 0) throw new Error('No --workload given is in the --section given');
  if (values.write && values.profile) throw new Error('--profile slows ours, so it cannot go with --write');
  return {
    ...items,
    engines: namesFlag('engine', values.engine, ENGINES),
    contenders: values.contenders ? namesFlag('contenders', values.contenders, CONTENDER_NAMES) : undefined,
    rounds: numberFlag('rounds', values.rounds, 'whole number'),
    seconds: numberFlag('seconds', values.seconds),
    scale: numberFlag('scale', values.scale),
    profile: values.profile,
    write: values.write,
    help: values.help,
  };
}

export type Settings = ReturnType<typeof readSettings>;
