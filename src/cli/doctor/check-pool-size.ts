import type { Examined } from './examine.js';
import type { Fault } from './finding.js';

/** `all` spans the shards, which may share a server. A limit that several nodes share is told of once. */
export function checkPoolSize(examined: Examined, all: readonly Examined[], instances: number): Fault | undefined {
  // How many connections the server gets is then up to the pooler.
  if (examined.behindPooler) return undefined;
  const sameServer = all.filter(
    ({ report, behindPooler }) => !behindPooler && report.serverId === examined.report.serverId,
  );
  for (const { count, setting } of examined.facts.connectionLimits.toSorted((a, b) => a.count - b.count)) {
    const sharing = sameServer.filter(({ facts }) => facts.connectionLimits.some((each) => each.setting === setting));
    // Each node has one connection beside its pool, for probes.
    const needed = instances * sharing.reduce((sum, { node }) => sum + node.settings.limits.max + 1, 0);
    if (!(count > 0) || needed <= count || sharing[0] !== examined) continue;
    const fitting = Math.floor(count / instances / sharing.length) - 1;
    const who = instances === 1 ? 'One app process' : `${instances} app processes`;
    return {
      code: 'pool-too-large',
      problem: `${who} may open ${needed} connections there, probes included, but it allows ${count} (${setting}).`,
      remedy: `${fitting > 0 ? `Set pool.max to ${fitting} or less` : 'Run fewer processes'}, or raise that limit.`,
    };
  }
  return undefined;
}
