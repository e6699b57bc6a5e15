import type { Examined } from './examine.js';
import type { Fault } from './finding.js';

/** Each node has one more connection than its pool, for probes. A server that is listed twice is told of once. */
export function checkPoolSize(examined: Examined, all: readonly Examined[], instances: number): Fault | undefined {
  const sharing = all.filter(({ report }) => report.serverId === examined.report.serverId);
  const { count, setting } = examined.facts.connectionLimit;
  const needed = instances * sharing.reduce((sum, { node }) => sum + node.settings.limits.max + 1, 0);
  if (sharing[0] !== examined || needed <= count) return undefined;
  const fitting = Math.floor(count / instances / sharing.length) - 1;
  const who = instances === 1 ? 'One app process' : `${instances} app processes`;
  return {
    code: 'pool-too-large',
    problem: `${who} may open ${needed} connections there, probes included, but it allows ${count} (${setting}).`,
    remedy: `${fitting > 0 ? `Set pool.max to ${fitting} or less` : 'Run fewer processes'}, or raise that limit.`,
  };
}
