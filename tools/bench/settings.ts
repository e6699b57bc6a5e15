import { parseArgs } from 'node:util';
import { ENGINES } from '../servers/index.js';
import { CONTENDER_NAMES } from './contenders/index.js';
import { namesFlag, numberFlag } from './flags.js';
import { SECTION_NAMES, SECTIONS } from './sections.js';

export const USAGE = `npm run bench -- [flags]        A LIST is separated by commas.
  --section LIST      some of these sections; by default all
  --workload LIST     some of their workloads
${SECTION_NAMES.map((name) => `      ${name.padEnd(16)}${SECTIONS[name].items.join(', ')}`).join('\n')}
  --engine LIST       ${ENGINES.join(', ')}
  --contenders LIST   the peers; ours and the baseline always run, so "ours" means no peers
                      ${CONTENDER_NAMES.filter((name) => !/ours|-(bare|model)$/.test(name)).join(', ')}
  --delay-ms N        added to each round trip, in place of the workload's own delay; 0 for none
  --rounds N          default 7
  --seconds N         for each contender in each round; default 1
  --warm-up N         seconds for each contender before the rounds; default 6
  --scale N           times the million statements, the million rows and the 10 MB; default 1
  --profile           save a CPU profile of ours for each workload; this slows it
  --write             put the sections that ran into docs/benchmarks.md, and their summaries into the other pages`;

export function readSettings(args: string[]) {
  const { values } = parseArgs({
    args,
    options: {
      section: { type: 'string' },
      workload: { type: 'string' },
      engine: { type: 'string' },
      contenders: { type: 'string' },
      'delay-ms': { type: 'string' },
      rounds: { type: 'string', default: '7' },
      seconds: { type: 'string', default: '1' },
      // On busy cores V8 takes seconds to compile the hot paths.
      'warm-up': { type: 'string', default: '6' },
      scale: { type: 'string', default: '1' },
      profile: { type: 'boolean', default: false },
      write: { type: 'boolean', default: false },
      help: { type: 'boolean', default: false },
    },
  });
  const allItems = new Set(SECTION_NAMES.flatMap((name) => SECTIONS[name].items));
  const wanted = namesFlag('workload', values.workload, [...allItems]);
  const sections = namesFlag('section', values.section, SECTION_NAMES)
    .map((name) => ({ name, items: SECTIONS[name].items.filter((item) => wanted.includes(item)) }))
    .filter(({ items }) => items.length > 0);
  if (sections.length === 0) throw new Error('No --workload given is in the --section given');
  if (values.write && values.profile) throw new Error('--profile slows ours, so it cannot go with --write');
  const delay = values['delay-ms'];
  if (values.write && delay)
    throw new Error("The page has each section's own delay: --delay-ms cannot go with --write");
  return {
    sections,
    engines: namesFlag('engine', values.engine, ENGINES),
    contenders: values.contenders ? namesFlag('contenders', values.contenders, CONTENDER_NAMES) : undefined,
    delayMs: delay === undefined ? undefined : delay === '0' ? 0 : numberFlag('delay-ms', delay),
    rounds: numberFlag('rounds', values.rounds, 'whole number'),
    seconds: numberFlag('seconds', values.seconds),
    warmUpSeconds: numberFlag('warm-up', values['warm-up']),
    scale: numberFlag('scale', values.scale),
    profile: values.profile,
    write: values.write,
    help: values.help,
  };
}

export type Settings = ReturnType<typeof readSettings>;
