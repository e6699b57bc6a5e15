import { setTimeout as sleep } from 'node:timers/promises';
import { percentile } from '../statistics.js';
import type { Operation } from './operations.js';

export interface Load {
  callers: number;
  everyMs?: number | undefined;
}

export type Round = Record<'perSecond' | 'p50Ms' | 'p99Ms' | 'cpuMicros' | 'replicaShare', number>;

/** It ends when the last call has, so that no work is left uncounted. */
export async function runRound(operation: Operation, { callers, everyMs }: Load, seconds: number): Promise<Round> {
  const latenciesMs: number[] = [];
  const startedAtMs = performance.now();
  const endAtMs = startedAtMs + seconds * 1000;
  const cpuBefore = process.cpuUsage();
  let onReplicas = 0;
  const done = (callStartedAtMs: number, node?: string) => {
    if (node?.startsWith('replica')) onReplicas++;
    latenciesMs.push(performance.now() - callStartedAtMs);
  };
  const everyCaller = (work: (caller: number) => Promise<void>) =>
    Promise.all(Array.from({ length: callers }, (_, caller) => work(caller)));

  if (everyMs === undefined) {
    await everyCaller(async (caller) => {
      do await operation(caller, done);
      while (performance.now() < endAtMs);
    });
  } else {
    const bursts = Array.from({ length: Math.ceil((seconds * 1000) / everyMs) }, async (_, index) => {
      await sleep(index * everyMs);
      await everyCaller((caller) => operation(caller, done));
    });
    await Promise.all(bursts);
  }

  const elapsedMs = performance.now() - startedAtMs;
  const { user, system } = process.cpuUsage(cpuBefore);
  const sorted = Float64Array.from(latenciesMs).sort();
  return {
    perSecond: sorted.length / (everyMs === undefined ? elapsedMs / 1000 : seconds),
    p50Ms: percentile(sorted, 0.5),
    p99Ms: percentile(sorted, 0.99),
    cpuMicros: (user + system) / sorted.length,
    replicaShare: onReplicas / sorted.length,
  };
}
