import type { EventEmitter } from 'node:events';
import type { Counter, Histogram } from 'prom-client';
import type { DatabaseEvents, EventName } from '../../cluster/events/events.js';
import { coreOf } from '../../database/core-registry.js';
import type { ReplicatedDatabase } from '../../database/replicated-database.js';
import { WRITE_POOL } from '../../routing/pool-names.js';
import type { Instruments } from './instruments.js';
import { type Labels, labelsOf, NODE_LABELS } from './labels.js';
import { Series } from './series.js';

type Listeners = { [Name in EventName]?: (event: DatabaseEvents[Name][0]) => void };

/** What is counted as it happens. */
export interface EventMetrics {
  readonly durations: Histogram;
  readonly counters: Readonly<
    Record<
      | 'queries'
      | 'errors'
      | 'failovers'
      | 'blacklistings'
      | 'fallbacks'
      | 'primaryChanges'
      | 'retries'
      | 'settledCommits',
      Counter
    >
  >;
}

export function addEventMetrics(instruments: Instruments): EventMetrics {
  return {
    durations: instruments.histogram('query_duration_seconds', 'From the call to its answer', NODE_LABELS),
    counters: {
      queries: instruments.counter('queries_total', 'Statements answered', NODE_LABELS),
      errors: instruments.counter('query_errors_total', 'Statements that failed', [...NODE_LABELS, 'code']),
      failovers: instruments.counter('failovers_total', 'Reads that moved away from the node', NODE_LABELS),
      blacklistings: instruments.counter('blacklistings_total', 'Times that the node went down', NODE_LABELS),
      fallbacks: instruments.counter('fallbacks_total', 'Times that no replica was left', ['database', 'pool']),
      primaryChanges: instruments.counter('primary_changes_total', 'Changes of the primary', ['database']),
      retries: instruments.counter('transaction_retries_total', 'Transactions that ran again', ['database', 'reason']),
      settledCommits: instruments.counter('commits_settled_total', 'Lost commits looked up', ['database', 'outcome']),
    },
  };
}

/** Returns the function that stops the counting and removes the database's series. */
export function countEvents(db: ReplicatedDatabase, database: string, metrics: EventMetrics): () => void {
  const { cluster, settings } = coreOf(db);
  const { queries, errors, failovers, blacklistings, fallbacks, primaryChanges, retries, settledCommits } =
    metrics.counters;
  const series = new Series();
  const count = (counter: Counter, labels: Labels, step = 1): void => counter.inc(series.note(counter, labels), step);
  const byNode = (name: string | undefined): Labels =>
    labelsOf(database, name === undefined ? undefined : cluster.find(name));
  // A counter that appears with its first event hides that event from `rate` and `increase`.
  const start = (name: string): void => {
    for (const counter of [queries, failovers, blacklistings]) count(counter, byNode(name), 0);
  };
  for (const { name } of cluster.nodes) start(name);
  for (const pool of settings.pools.keys()) if (pool !== WRITE_POOL) count(fallbacks, { database, pool }, 0);
  count(primaryChanges, { database }, 0);

  const listeners: Listeners = {
    query: ({ node, durationMs }) => {
      const labels = byNode(node);
      count(queries, labels);
      metrics.durations.observe(series.note(metrics.durations, labels), durationMs / 1000);
    },
    'query:error': ({ node, code = '' }) => count(errors, { ...byNode(node), code }),
    failover: ({ from }) => count(failovers, byNode(from)),
    fallback: ({ pool }) => count(fallbacks, { database, pool }),
    'primary:changed': () => count(primaryChanges, { database }),
    'transaction:retry': ({ reason }) => count(retries, { database, reason }),
    'commit:settled': ({ outcome }) => count(settledCommits, { database, outcome }),
    'node:down': ({ node }) => count(blacklistings, byNode(node)),
    'node:added': ({ node }) => start(node),
    'node:removed': ({ node }) => series.remove((labels) => labels.node === node),
  };
  const emitter = db as EventEmitter;
  for (const [name, listener] of Object.entries(listeners)) emitter.on(name, listener);
  return () => {
    for (const [name, listener] of Object.entries(listeners)) emitter.off(name, listener);
    series.remove(() => true);
  };
}
