import type { Activity } from '../cluster/activity.js';
import type { Settings } from '../config/settings.js';
import type { MarkStore } from '../consistency/mark.js';
import { databaseKey } from '../consistency/token.js';
import type { Causality } from '../session/causality.js';
import type { SessionHost } from '../session/session-state.js';

export function createSessionHost(
  settings: Settings,
  causality: Causality,
  activity: Activity,
  store: MarkStore,
): SessionHost {
  const { dialect, name, named, nodes, consistency } = settings;
  const shardSuffix = settings.shard === undefined ? '' : ` shard ${settings.shard}`;
  const usesPositions = (): boolean => consistency.mode === 'causal' && causality.hasPositions;
  return {
    key: databaseKey(named ? `name ${name}` : `${dialect} ${nodes[0]?.endpoint.database ?? ''}${shardSuffix}`, name),
    stickyMs: consistency.stickyMs,
    store: {
      load: (id) => activity.during(() => store.load(id)),
      save: (id, mark) => activity.during(() => store.save(id, mark)),
    },
    locate: async (tracker) => {
      const need = usesPositions() ? causality.needOf(tracker) : undefined;
      if (need && !need.position) await activity.during(() => causality.locate(need));
    },
    isSpent: (tracker) => {
      if (tracker.pinned) return false;
      return consistency.mode === 'eventual' || (usesPositions() ? causality.isEverywhere(tracker) : !tracker.sticky);
    },
  };
}
