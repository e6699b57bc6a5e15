import type { Node } from '../../cluster/node/node.js';
import type { Settings } from '../../config/settings.js';
import type { Core } from '../../database/core.js';
import type { Invocation } from '../arguments.js';
import { survey } from '../survey.js';
import { paint, plain, print, printJson } from '../terminal.js';
import { checkPoolSize } from './check-pool-size.js';
import { checkRedis } from './check-redis.js';
import {
  checkFollowing,
  checkGrant,
  checkPositions,
  checkPrimary,
  checkStandbys,
  checkWritableReplica,
  checkWriteNode,
} from './check-replication.js';
import { checkCommitLog, checkProbe, type Examined, examineAddress } from './examine.js';
import type { Fault, Finding } from './finding.js';

type Check = (examined: Examined, cluster: readonly Examined[]) => Fault | undefined;

const CHECKS: readonly Check[] = [
  checkProbe,
  checkPrimary,
  checkWriteNode,
  checkStandbys,
  checkWritableReplica,
  checkFollowing,
  checkPositions,
  checkGrant,
  checkCommitLog,
];

/** A node or Redis, with what is wrong with it. */
interface Subject extends Pick<Finding, 'node' | 'shard'> {
  readonly faults: readonly (Fault | undefined)[];
}

type Results = ReadonlyMap<Node, readonly (Examined | Fault)[]>;

export async function doctor(deployment: readonly Settings[], { json, instances }: Invocation): Promise<boolean> {
  const subjects = await survey(deployment, (cores) => checkNodes(cores, instances));
  // Shards mostly inherit one Redis.
  const byRedis = new Map(deployment.map((each) => [each.redis?.client ?? each.redis?.url?.(), each]));
  for (const { redis, health, name, shard } of byRedis.values()) {
    if (!redis) continue;
    const faults = [await checkRedis(redis, name, health.timeoutMs)];
    subjects.push({ node: 'redis', shard: byRedis.size > 1 ? shard : undefined, faults });
  }
  const findings = subjects.flatMap(toFindings);
  const healthy = findings.every(({ severity }) => severity === 'warning');
  if (json) printJson({ healthy, findings });
  else print(`${subjects.map(formatSubject).join('\n')}\n\n${summarise(findings)}`);
  return healthy;
}

async function checkNodes(cores: readonly Core[], instances: number): Promise<Subject[]> {
  const databases = await Promise.all(
    cores.map(async (core) => [core.settings.shard, await examineAll(core)] as const),
  );
  const everywhere = databases.flatMap(([, results]) => answered(results));
  return databases.flatMap(([shard, results]) => {
    const check = (examined: Examined): Subject['faults'] => [
      ...CHECKS.map((each) => each(examined, answered(results))),
      checkPoolSize(examined, everywhere, instances),
    ];
    return [...results].map(([{ name }, servers]) => ({ node: name, shard, faults: checkAddress(servers, check) }));
  });
}

/** Where an address leads to several servers, a fault that not all of them have says whose it is. */
function checkAddress(
  servers: readonly (Examined | Fault)[],
  check: (examined: Examined) => Subject['faults'],
): Fault[] {
  const found = servers.flatMap((server) => {
    const place = 'report' in server ? `server ${server.facts.label}` : 'some connections';
    return ('report' in server ? check(server) : [server]).flatMap((fault) => (fault ? { fault, place } : []));
  });
  return found.flatMap((each) => {
    const { fault, place } = each;
    const same = found.filter((other) => other.fault.problem === fault.problem);
    if (same.length === servers.length) return same[0] === each ? fault : [];
    return { ...fault, problem: `Behind this address, for ${place}: ${fault.problem}` };
  });
}

/** Replicas first, so that none can seem to be ahead of its primary. */
async function examineAll(core: Core): Promise<Results> {
  const { nodes } = core.cluster;
  const replicas = new Map(nodes.filter((node) => !node.isPrimary).map((node) => [node, examineAddress(node, core)]));
  await Promise.all(replicas.values());
  return new Map(
    await Promise.all(
      nodes.map(async (node) => [node, await (replicas.get(node) ?? examineAddress(node, core))] as const),
    ),
  );
}

function answered(results: Results): Examined[] {
  return [...results.values()].flat().filter((result) => 'report' in result);
}

function toFindings({ faults, ...place }: Subject): Finding[] {
  return faults.flatMap((fault) => (fault ? { ...place, severity: 'error', ...fault } : []));
}

function formatSubject(subject: Subject): string {
  const name = plain(subject.shard === undefined ? subject.node : `${subject.node} (shard ${subject.shard})`);
  const format = ({ severity, problem, remedy }: Finding): string =>
    `${paint(severity === 'error' ? 'red' : 'yellow', severity.padEnd(9))}${name}: ${plain(problem)}\n${' '.repeat(9)}Fix: ${plain(remedy)}`;
  return toFindings(subject).map(format).join('\n') || `${paint('green', 'ok'.padEnd(9))}${name}`;
}

function summarise(findings: readonly Finding[]): string {
  const count = (severity: Finding['severity']): string => {
    const { length } = findings.filter((finding) => finding.severity === severity);
    return `${length} ${severity}${length === 1 ? '' : 's'}`;
  };
  return findings.length === 0 ? 'No problems found.' : `${count('error')}, ${count('warning')}.`;
}
