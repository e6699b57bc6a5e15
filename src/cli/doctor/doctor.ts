import type { ReplicatedDatabaseOptions } from '../../config/options.js';
import { resolveSettings } from '../../config/resolve-settings.js';
import type { Core } from '../../database/core.js';
import { coreOf } from '../../database/core-registry.js';
import type { Node } from '../../topology/node.js';
import type { Invocation } from '../arguments.js';
import { survey } from '../survey.js';
import { paint, plain, print, printJson } from '../terminal.js';
import { checkPoolSize } from './check-pool-size.js';
import { checkRedis } from './check-redis.js';
import { checkFollowing, checkGrant, checkPositions, checkPrimary, checkWritableReplica } from './check-replication.js';
import { checkProbe, type Examined, examine } from './examine.js';
import type { Fault, Finding } from './finding.js';

type Check = (examined: Examined, all: readonly Examined[], instances: number) => Fault | undefined;

const CHECKS: readonly Check[] = [
  checkProbe,
  checkPrimary,
  checkWritableReplica,
  checkFollowing,
  checkPositions,
  checkGrant,
  checkPoolSize,
];

/** A node or Redis, with what is wrong with it. */
type Subject = readonly [name: string, faults: readonly (Fault | undefined)[]];

export async function doctor(options: ReplicatedDatabaseOptions, { json, instances }: Invocation): Promise<boolean> {
  const { redis, health } = resolveSettings(options);
  const subjects = await survey(options, (db) => checkNodes(coreOf(db), instances));
  if (redis) subjects.push(['redis', [await checkRedis(redis, health.timeoutMs)]]);
  const findings = subjects.flatMap(toFindings);
  const healthy = findings.every(({ severity }) => severity === 'warning');
  if (json) printJson({ healthy, checked: subjects.map(([name]) => name), findings });
  else print(`${subjects.map(formatSubject).join('\n')}\n\n${summarise(findings)}`);
  return healthy;
}

async function checkNodes(core: Core, instances: number): Promise<Subject[]> {
  const { nodes } = core.cluster;
  const results = new Map<Node, Examined | Fault>();
  for (const primaries of [false, true]) {
    const turn = nodes.filter(({ isPrimary }) => isPrimary === primaries);
    await Promise.all(turn.map(async (node) => results.set(node, await examine(node, core))));
  }
  const inOrder = nodes.map((node) => [node.name, results.get(node) as Examined | Fault] as const);
  const all = inOrder.flatMap(([, result]) => ('report' in result ? result : []));
  return inOrder.map(([name, result]) => [
    name,
    'report' in result ? CHECKS.map((check) => check(result, all, instances)) : [result],
  ]);
}

function toFindings([node, faults]: Subject): Finding[] {
  return faults.flatMap((fault) => (fault ? { node, severity: 'error', ...fault } : []));
}

function formatSubject(subject: Subject): string {
  return toFindings(subject).map(formatFinding).join('\n') || `${paint('green', 'ok')}       ${plain(subject[0])}`;
}

function formatFinding({ severity, node, problem, remedy }: Finding): string {
  const label = paint(severity === 'error' ? 'red' : 'yellow', severity.padEnd(9));
  return `${label}${plain(`${node}: ${problem}`)}\n${' '.repeat(9)}Fix: ${plain(remedy)}`;
}

function summarise(findings: readonly Finding[]): string {
  const count = (severity: Finding['severity']): string => {
    const { length } = findings.filter((finding) => finding.severity === severity);
    return `${length} ${severity}${length === 1 ? '' : 's'}`;
  };
  return findings.length === 0 ? 'No problems found.' : `${count('error')}, ${count('warning')}.`;
}
