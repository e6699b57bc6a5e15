import { writeFile } from 'node:fs/promises';
import { Session } from 'node:inspector/promises';
import { need, type Setup } from '../contenders/contender.js';
import { CONTENDERS, type ContenderName } from '../contenders/index.js';
import { classifyLarge, memoryOverOperations, streamRows } from './memory.js';
import { createOperations, type OperationName } from './operations.js';
import { type Load, runRound } from './round.js';
import { provokeBans, type Sample, startReaders, writeOnce, writeThenRead } from './under-faults.js';

export interface OpenRequest extends Setup {
  name: ContenderName;
  nodeSql: string;
}

/** Opens one contender, and returns what the parent process may ask of it. */
export async function createJobs(request: OpenRequest) {
  const { name, config, nodeSql } = request;
  const openContender = await CONTENDERS[name].load();
  const open = async () => {
    const subject = { contender: await openContender(request), engine: config.dialect, nodeSql };
    return { subject, operations: createOperations(subject) };
  };
  let { subject, operations } = await open();
  const profiler = new Session();
  let uncaughtErrors = 0;
  let stopReaders = async (): Promise<Sample[]> => [];

  function db() {
    if (!subject.contender.db) throw new Error(`This job is not for ${name}`);
    return subject.contender.db;
  }

  return {
    round: (operation: OperationName, load: Load, seconds: number) => runRound(operations[operation], load, seconds),
    close: () => need(subject.contender, 'close')(),
    async reopen() {
      ({ subject, operations } = await open());
    },
    memoryOverDistinct: (count: number) => memoryOverOperations(operations.distinct, count),
    classifyLarge: (bytes: number) => classifyLarge(db(), bytes),
    streamRows: (count: number) => streamRows(db(), count),
    startReaders(pauseMs: number) {
      // Under faults some contenders throw where no caller can catch it. That is a result, not the end of the run.
      process.on('uncaughtException', () => uncaughtErrors++);
      stopReaders = startReaders(subject, pauseMs);
    },
    stopReaders: () => stopReaders(),
    writeThenRead: (firstId: number, count: number) => writeThenRead(subject, firstId, count),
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
