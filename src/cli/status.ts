import { setTimeout as sleep } from 'node:timers/promises';
import { ignore } from '../base/deadlines.js';
import { describeNode } from '../cluster/status.js';
import type { ReplicatedDatabaseOptions } from '../config/options.js';
import { coreOf } from '../database/core-registry.js';
import type { ReplicatedDatabase } from '../database/replicated-database.js';
import type { Node } from '../topology/node.js';
import { WRITE_POOL } from '../topology/node-settings.js';
import type { Invocation } from './arguments.js';
import { survey } from './survey.js';
import { type Cell, formatTable, print, printJson, redraw, warn } from './terminal.js';

const REFRESH_MS = 1000;
const HEADINGS: readonly string[] = ['NODE', 'ROLE', 'POOL', 'STATE', 'LAG', 'LATENCY', 'NOTE'];

export function status(options: ReplicatedDatabaseOptions, { json }: Invocation): Promise<boolean> {
  return survey(options, async (db) => {
    const healthy = isHealthy(db);
    if (json) printJson(db.status());
    else print(toTable(db));
    if (!healthy) warn('Not healthy. Run replicated-db doctor for causes and remedies.');
    return healthy;
  });
}

/** Runs until it is interrupted, and then resolves with the health that it showed last. */
export function watchStatus(options: ReplicatedDatabaseOptions, { json }: Invocation): Promise<boolean> {
  return survey(options, async (db) => {
    const stopping = new AbortController();
    for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => stopping.abort());
    for (;;) {
      const healthy = isHealthy(db);
      if (json) printJson(db.status(), true);
      else redraw(`${new Date().toISOString()}\n${toTable(db)}`);
      await sleep(REFRESH_MS, undefined, { signal: stopping.signal }).catch(ignore);
      if (stopping.signal.aborted) return healthy;
    }
  });
}

function isHealthy(db: ReplicatedDatabase): boolean {
  return coreOf(db).cluster.nodes.every((node) => node.state === 'up' && !noteOn(node));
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

function toTable(db: ReplicatedDatabase): string {
  return formatTable(HEADINGS, coreOf(db).cluster.nodes.map(toRow));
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
