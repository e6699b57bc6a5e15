import { setTimeout as sleep } from 'node:timers/promises';
import { ignore } from '../base/deadlines.js';
import { describeNode } from '../cluster/status.js';
import type { Settings } from '../config/settings.js';
import type { Core } from '../database/core.js';
import type { ShardedStatus } from '../shards/options.js';
import type { Node } from '../topology/node.js';
import { WRITE_POOL } from '../topology/node-settings.js';
import type { Invocation } from './arguments.js';
import { survey } from './survey.js';
import { type Cell, formatTable, print, printJson, redraw, warn } from './terminal.js';

const REFRESH_MS = 1000;
const HEADINGS: readonly string[] = ['NODE', 'ROLE', 'POOL', 'STATE', 'LAG', 'LATENCY', 'NOTE'];

export function status(deployment: readonly Settings[], { json }: Invocation): Promise<boolean> {
  return survey(deployment, async (cores) => {
    const healthy = isHealthy(cores);
    if (json) printJson(toStatus(cores));
    else print(toTable(cores));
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
      const healthy = isHealthy(cores);
      if (json) printJson(toStatus(cores), true);
      else redraw(`${new Date().toISOString()}\n${toTable(cores)}`);
      await sleep(REFRESH_MS, undefined, { signal: stopping.signal }).catch(ignore);
      if (stopping.signal.aborted) return healthy;
    }
  });
}

function isHealthy(cores: readonly Core[]): boolean {
  return cores.flatMap(({ cluster }) => cluster.nodes).every((node) => node.state === 'up' && !noteOn(node));
}

/** What is wrong with a node, beyond its state. */
function noteOn(node: Node): string | undefined {
  const { error } = describeNode(node);
  const { report, suspect } = node.health;
  if (error) return error;
  if (!report || suspect) return 'no answer';
  if (node.isPrimary) return report.writable ? undefined : 'read-only';
  if (report.replication === 'none' && !node.twinOfPrimary && node.pool !== WRITE_POOL) return 'follows no primary';
  return report.replication === 'stalled' || report.replication === 'stopped' ? 'replication has stopped' : undefined;
}

function toStatus(cores: readonly Core[]): ShardedStatus {
  const nodesOf = ({ cluster, settings }: Core): ShardedStatus['nodes'] =>
    cluster.nodes.map((node) => ({ ...describeNode(node), shard: settings.shard }));
  return { nodes: cores.flatMap(nodesOf) };
}

function toTable(cores: readonly Core[]): string {
  const sharded = cores.some(({ settings }) => settings.shard !== undefined);
  const rowsOf = ({ cluster, settings }: Core): Cell[][] =>
    cluster.nodes.map((node) => [...(sharded ? [{ text: settings.shard ?? '-' }] : []), ...toRow(node)]);
  return formatTable(sharded ? ['SHARD', ...HEADINGS] : HEADINGS, cores.flatMap(rowsOf));
}

function toRow(node: Node): Cell[] {
  const { name, role, pool, state, lagMs, latencyMs } = describeNode(node);
  const note = noteOn(node);
  const answers = node.health.passes > 0;
  return [
    { text: name },
    { text: role },
    { text: pool },
    { text: state, colour: state === 'up' && !note ? 'green' : answers && state !== 'diverged' ? 'yellow' : 'red' },
    { text: lagMs === null || !answers ? '-' : `${lagMs} ms` },
    { text: latencyMs === null || !answers ? '-' : `${latencyMs.toFixed(1)} ms` },
    { text: note ?? '' },
  ];
}
