import { setTimeout as sleep } from 'node:timers/promises';
import { ignore } from '../base/deadlines.js';
import type { Node } from '../cluster/node/node.js';
import { describeNode } from '../cluster/node/status.js';
import type { Settings } from '../config/settings.js';
import type { Core } from '../database/core.js';
import type { ShardedStatus } from '../database/shards/options.js';
import { WRITE_POOL } from '../routing/pool-names.js';
import type { Invocation } from './arguments.js';
import { survey } from './survey.js';
import { type Cell, formatTable, print, printJson, redraw, warn } from './terminal.js';
import { REFRESH_MS } from './time-limits.js';

const HEADINGS: readonly string[] = ['NODE', 'ROLE', 'POOL', 'STATE', 'LAG', 'LATENCY', 'NOTE'];

/** A node at one moment. `note` is what is wrong with it, beyond its state. */
interface StatusRow {
  readonly status: ShardedStatus['nodes'][number];
  readonly answers: boolean;
  readonly note: string | undefined;
}

export function status(deployment: readonly Settings[], { json }: Invocation): Promise<boolean> {
  return survey(deployment, async (cores) => {
    const lines = readLines(cores);
    const healthy = lines.every(isHealthy);
    if (json) printJson(toStatus(lines));
    else print(toTable(lines));
    if (!healthy) warn('Not healthy. Run replicated-db doctor for causes and remedies.');
    return healthy;
  });
}

/** Runs until it is interrupted, and then resolves with the health that it showed last. */
export function watchStatus(deployment: readonly Settings[], { json }: Invocation): Promise<boolean> {
  return survey(deployment, async (cores) => {
    const stopping = new AbortController();
    for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => stopping.abort());
    for (;;) {
      const lines = readLines(cores);
      if (json) printJson(toStatus(lines), true);
      else redraw(`${new Date().toISOString()}\n${toTable(lines)}`);
      await sleep(REFRESH_MS, undefined, { signal: stopping.signal }).catch(ignore);
      if (stopping.signal.aborted) return lines.every(isHealthy);
    }
  });
}

function readLines(cores: readonly Core[]): StatusRow[] {
  const readLine = (node: Node, core: Core): StatusRow => {
    const status = { ...describeNode(node), shard: core.settings.shard };
    return { status, answers: node.health.passes > 0, note: status.error ?? noteOn(node) };
  };
  return cores.flatMap((core) => core.cluster.nodes.map((node) => readLine(node, core)));
}

function noteOn(node: Node): string | undefined {
  const { report, suspect } = node.health;
  if (!report || suspect) return 'no answer';
  if (node.isPrimary) return report.writable ? undefined : 'read-only';
  if (report.replication === 'none' && !report.feed && !node.twinOfPrimary && node.pool !== WRITE_POOL)
    return 'follows no primary';
  return report.replication === 'stalled' || report.replication === 'stopped' ? 'replication has stopped' : undefined;
}

function isHealthy({ status, note }: StatusRow): boolean {
  return status.state === 'up' && !note;
}

function toStatus(lines: readonly StatusRow[]): ShardedStatus {
  return { nodes: lines.map((line) => line.status) };
}

function toTable(lines: readonly StatusRow[]): string {
  if (lines.every((line) => line.status.shard === undefined)) return formatTable(HEADINGS, lines.map(toCells));
  const rows = lines.map((line) => [{ text: line.status.shard ?? '-' }, ...toCells(line)]);
  return formatTable(['SHARD', ...HEADINGS], rows);
}

function toCells(line: StatusRow): Cell[] {
  const { answers, note = '' } = line;
  const { name, role, pool, state, lagMs, latencyMs } = line.status;
  return [
    { text: name },
    { text: role },
    { text: pool },
    { text: state, colour: isHealthy(line) ? 'green' : answers && state !== 'diverged' ? 'yellow' : 'red' },
    { text: lagMs === null || !answers ? '-' : `${lagMs} ms` },
    { text: latencyMs === null || !answers ? '-' : `${latencyMs.toFixed(1)} ms` },
    { text: note },
  ];
}
