import { parseArgs } from 'node:util';
import { nameFlag, namesFlag, numberFlag } from '../bench/flags.js';
import { ENGINES } from '../servers/index.js';
import { DEFAULT_LATE_MS } from './twin/check.js';
import { DISTURBANCE_NAMES } from './twin/disturbances.js';

export const MODES = ['faults', 'addresses', 'exactly-once', 'twin'] as const;

export const USAGE = `npm run chaos -- [flags]        A LIST is separated by commas.
  --mode M            faults (default): kills, cuts and promotions, with a check of the history
                      addresses: the same through a writer and a reader address of HAProxy
                      exactly-once: the same with retry, failover.commitLog and synchronous replication
                      twin: the same calls on bare pools and on ours, under disturbances that kill nothing
  --seed N            the schedule and the workload (default 1)
  --engine LIST       ${ENGINES.join(', ')} (default both)
  --write             put the figures into docs/reliability.md
Except for the twin:
  --seconds N         planned length for each engine; restarts and rebuilds add to it (default 60)
  --consistency M     causal (default), sticky or eventual; the checker always demands causal
For the twin:
  --rounds N          how often each disturbance comes (default 1)
  --disturbance LIST  ${DISTURBANCE_NAMES.join(', ')}
  --at-once N         trials that run side by side (default 1)
  --late-ms N         how much later than 1.5 times the bare pools a call may end (default ${DEFAULT_LATE_MS})
  --library FOLDER    another build of the package, such as an earlier release`;

export function readSettings(args: string[]) {
  const { values } = parseArgs({
    args,
    options: {
      mode: { type: 'string', default: 'faults' },
      seed: { type: 'string', default: '1' },
      engine: { type: 'string' },
      seconds: { type: 'string', default: '60' },
      consistency: { type: 'string', default: 'causal' },
      rounds: { type: 'string', default: '1' },
      disturbance: { type: 'string' },
      'at-once': { type: 'string', default: '1' },
      'late-ms': { type: 'string', default: String(DEFAULT_LATE_MS) },
      library: { type: 'string' },
      write: { type: 'boolean', default: false },
      help: { type: 'boolean', default: false },
    },
  });
  const mode = nameFlag('mode', values.mode, MODES);
  if (values.library && mode !== 'twin') throw new Error('--library needs --mode twin');
  if (values.library && values.write) throw new Error('--write is for the figures of this checkout, not of --library');
  return {
    mode,
    seed: numberFlag('seed', values.seed, 'whole number'),
    engines: namesFlag('engine', values.engine, ENGINES),
    seconds: numberFlag('seconds', values.seconds),
    consistency: nameFlag('consistency', values.consistency, ['causal', 'sticky', 'eventual'] as const),
    rounds: numberFlag('rounds', values.rounds, 'whole number'),
    disturbances: namesFlag('disturbance', values.disturbance, DISTURBANCE_NAMES),
    atOnce: numberFlag('at-once', values['at-once'], 'whole number'),
    lateMs: numberFlag('late-ms', values['late-ms']),
    library: values.library,
    write: values.write,
    help: values.help,
  };
}

export type ChaosSettings = ReturnType<typeof readSettings>;
