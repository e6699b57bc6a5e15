import { NO_NODES } from '../cluster/view.js';
import type { ConsistencyMode } from '../consistency/consistency-settings.js';
import type { Scheduler } from '../routing/scheduler.js';
import type { Causality } from '../session/causality.js';
import type { Node } from '../topology/node.js';
import type { Call } from './call.js';

/** The replicas that the caller's writes allow. Sets `call.need` if waiting may add to them. */
export function freshReplicas(
  call: Call,
  replicas: readonly Node[],
  defaultMode: ConsistencyMode,
  causality: Causality,
): readonly Node[] {
  const { consistency, part } = call.intent;
  const { tracker } = part;
  if (tracker.blank || consistency === 'eventual') return replicas;
  if (tracker.pinned) return NO_NODES;
  const mode = consistency ?? defaultMode;
  if (mode === 'eventual' || (mode === 'causal' && tracker.provenOn === replicas)) return replicas;
  if (mode === 'sticky' || !causality.hasPositions) return tracker.sticky ? NO_NODES : replicas;
  call.need ??= causality.needOf(tracker);
  return causality.proven(call.need, replicas);
}

/** The session's one replica of this pool, as a list. It is replaced when it is gone, or after `nextReplica`. */
export function pinnedReplica(
  { intent }: Call,
  pool: string,
  scheduler: Scheduler,
  replicas: readonly Node[],
): readonly Node[] {
  intent.part.pins ??= new Map();
  const pin = intent.part.pins.get(pool);
  if (pin && !pin.leave && replicas.includes(pin.node)) return [pin.node];
  const others = replicas.length > 1 ? replicas.filter((node) => node !== pin?.node) : replicas;
  const node = scheduler.pick(others, intent) as Node;
  intent.part.pins.set(pool, { node, leave: false });
  return [node];
}
