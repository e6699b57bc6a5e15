import type { ActiveCalls } from '../base/active-calls.js';
import type { Settings } from '../config/settings.js';
import type { CausalReads } from '../session/causal-reads.js';
import { InstanceWrites } from '../session/instance-writes.js';
import type { MarkStore } from '../session/mark.js';
import type { SessionHost } from '../session/session-state.js';
import { databaseKey } from '../session/token.js';

export function createSessionHost(
  settings: Settings,
  causalReads: CausalReads,
  activeCalls: ActiveCalls,
  store: MarkStore,
): SessionHost {
  const { dialect, name, named, nodes, consistency } = settings;
  const shardSuffix = settings.shard === undefined ? '' : ` shard ${settings.shard}`;
  const usesPositions = (): boolean => consistency.mode === 'causal' && causalReads.hasPositions;
  return {
    key: databaseKey(named ? `name ${name}` : `${dialect} ${nodes[0]?.endpoint.database ?? ''}${shardSuffix}`, name),
    stickyMs: consistency.stickyMs,
    instance: new InstanceWrites(consistency.stickyMs),
    pinsReplica: settings.routing.pinReplica,
    store: {
      load: (id) => activeCalls.during(() => store.load(id)),
      save: (id, mark) => activeCalls.during(() => store.save(id, mark)),
    },
    locate: async (tracker) => {
      const required = usesPositions() ? causalReads.requiredWrites(tracker) : undefined;
      if (required && !required.position) await activeCalls.during(() => causalReads.locate(required));
    },
    isSpent: (tracker) => {
      if (tracker.pinned) return false;
      return consistency.mode === 'eventual' || (usesPositions() ? causalReads.isEverywhere(tracker) : !tracker.sticky);
    },
  };
}
