import { writeFile } from 'node:fs/promises';
import { Session } from 'node:inspector/promises';
import type { Setup } from '../contenders/contender.js';
import { CONTENDERS, type ContenderName } from '../contenders/index.js';
import type { WorkloadName } from '../workloads.js';
import { classifyLarge, memoryOverTurns, streamRows } from './memory.js';
import { type Load, runRound } from './round.js';
import { createTurn, type Turn } from './turns.js';
import { provokeBans, type Sample, startReaders, writeOnce, writeThenRead } from './under-faults.js';

export interface Casting extends Setup {
  name: ContenderName;
  nodeSql: string;
}

/** Opens one contender, and returns what the parent process may ask of it. */
export async function createJobs(casting: Casting) {
  const { name, config, nodeSql } = casting;
  const contender = await (await CONTENDERS[name].load())(casting);
  const cast = { contender, engine: config.dialect, nodeSql };
  const turns: Partial<Record<WorkloadName, Turn>> = {};
  const profiler = new Session();
  let uncaughtErrors = 0;
  let stopReaders = async (): Promise<Sample[]> => [];

  function turnOf(workload: WorkloadName): Turn {
    turns[workload] ??= createTurn(workload, contender, config.dialect);
    return turns[workload];
  }

  function db() {
    if (!contender.db) throw new Error(`This job is not for ${name}`);
    return contender.db;
  }

  return {
    round: (workload: WorkloadName, load: Load, seconds: number) => runRound(turnOf(workload), load, seconds),
    memoryOverDistinct: (count: number) => memoryOverTurns(turnOf('distinct'), count),
    classifyLarge: (bytes: number) => classifyLarge(db(), bytes),
    streamRows: (count: number) => streamRows(db(), count),
    startReaders(pauseMs: number) {
      // Under faults some contenders throw where no caller can catch it. That is a result, not the end of the run.
      process.on('uncaughtException', () => uncaughtErrors++);
      stopReaders = startReaders(cast, pauseMs);
    },
    stopReaders: () => stopReaders(),
    writeThenRead: (firstId: number, count: number) => writeThenRead(cast, firstId, count),
    writeOnce: () => writeOnce(db(), nodeSql),
    provokeBans: () => provokeBans(db()),
    uncaughtErrors: () => uncaughtErrors,
    status: () => db().status(),
    async startProfile() {
      profiler.connect();
      await profiler.post('Profiler.enable');
      await profiler.post('Profiler.start');
    },
    async saveProfile(file: string) {
      await writeFile(file, JSON.stringify((await profiler.post('Profiler.stop')).profile));
    },
  };
}

export type Jobs = Awaited<ReturnType<typeof createJobs>>;
