import { table } from '../bench/markdown.js';
import type { FaultKind, History, Read } from './history.js';
import { Timeline } from './timeline.js';
import { ALLOWANCES, type Allowance, RULES, type Verdict } from './verdict.js';

/** The figures of one run, by the label of their row. */
export type Figures = Record<'work' | 'violations' | 'allowed', Record<string, number>>;

const FAULT_LABELS: Record<FaultKind, string> = {
  kill: 'Kills',
  cut: 'Cuts, with those for re-pointing a node',
  freeze: 'Freezes',
  'drop-replies': 'Spells of dropped replies',
  delay: 'Delays',
  pause: 'Pauses of replay',
  disconnect: 'Stops of replication',
  writable: 'Replicas left without `read_only`',
};

export function summarize(history: History, verdict: Verdict): Figures {
  const { reads, writes, faults, promotions } = history;
  const timeline = new Timeline(history);
  const count = <T>(items: T[], counts: (item: T) => unknown) => items.filter(counts).length;
  const onReplica = ({ node, startMs, endMs = startMs }: Read) => node && !timeline.wasPrimary(node, startMs, endMs);
  const rows = (labels: Record<string, string>, value: (key: string) => number) =>
    Object.fromEntries(Object.entries(labels).map(([key, label]) => [label, value(key)]));
  return {
    work: {
      Reads: count(reads, ({ kind }) => kind !== 'stream'),
      "… that looked for their caller's write": count(reads, ({ follows }) => follows),
      '… and ran on a replica': count(reads, (read) => read.follows && onReplica(read)),
      Streams: count(reads, ({ kind }) => kind === 'stream'),
      'Single writes': count(writes, ({ kind }) => kind === 'write'),
      'Write transactions': count(writes, ({ kind }) => kind !== 'write'),
      ...rows(FAULT_LABELS, (key) => count(faults, ({ kind }) => kind === key)),
      Promotions: promotions.length,
      ...(history.exactlyOnce && {
        'Attempts that were run again': history.retries,
        'Lost answers to `COMMIT` settled as committed': count(history.settledCommits, (each) => each === 'committed'),
        '… and as not committed': count(history.settledCommits, (each) => each === 'not-committed'),
      }),
    },
    violations: rows(RULES, (key) => count(verdict.violations, ({ rule }) => rule === key)),
    allowed: rows(ALLOWANCES, (key) => verdict.allowed[key as Allowance] ?? 0),
  };
}

export function tabulate(runs: Map<string, Figures>): string {
  const figures = [...runs.values()];
  const part = (title: string, key: keyof Figures) =>
    table(
      [title, ...runs.keys()],
      Object.keys(figures[0]?.[key] ?? {}).map((label) => [label, ...figures.map((run) => run[key][label] ?? 0)]),
    );
  return [part('The run', 'work'), part('Violations', 'violations'), part('Counted apart', 'allowed')].join('\n\n');
}

/** The first few violations of each rule. */
export function examples({ violations }: Verdict): string[] {
  return Object.keys(RULES).flatMap((name) =>
    violations
      .filter(({ rule }) => rule === name)
      .slice(0, 3)
      .map(({ rule, evidence }) => `${RULES[rule]}: ${JSON.stringify(evidence)}`),
  );
}
