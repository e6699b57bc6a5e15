import type { Node } from '../../cluster/node/node.js';
import { NO_NODES } from '../../cluster/node/view.js';
import type { ConsistencyMode } from '../../config/settings.js';
import type { Scheduler } from '../../routing/scheduler.js';
import type { CausalReads } from '../../session/causal-reads.js';
import type { Call } from '../call.js';

/** The replicas that the caller's writes allow. Sets `call.required` if waiting may add to them. */
export function freshReplicas(
  call: Call,
  replicas: readonly Node[],
  defaultMode: ConsistencyMode,
  causalReads: CausalReads,
): readonly Node[] {
  const { consistency, part } = call.context;
  const { tracker, mode } = part.requirement(replicas, consistency ?? defaultMode);
  if (tracker.blank || consistency === 'eventual') return replicas;
  if (tracker.pinned) return NO_NODES;
  if (mode === 'eventual' || (mode === 'causal' && tracker.provenOn === replicas)) return replicas;
  if (mode === 'sticky' || !causalReads.hasPositions) return tracker.sticky ? NO_NODES : replicas;
  call.required ??= causalReads.requiredWrites(tracker);
  return causalReads.proven(call.required, replicas);
}

/** The session's one replica of this pool, as a list. It is replaced when it is gone, or after `nextReplica`. */
export function pinnedReplica(
  { context }: Call,
  pool: string,
  scheduler: Scheduler,
  replicas: readonly Node[],
): readonly Node[] {
  const pinned = context.part.pins?.narrow(pool, replicas, scheduler, context) ?? replicas;
  context.part.pins?.picked(pool, pinned[0] as Node, undefined);
  return pinned;
}
