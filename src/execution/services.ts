import type { ActiveCalls } from '../base/active-calls.js';
import type { Cluster } from '../cluster/cluster.js';
import type { EventPublisher } from '../cluster/events/events.js';
import type { Node } from '../cluster/node/node.js';
import type { Settings } from '../config/settings.js';
import type { Command } from '../engines/command.js';
import type { Engine } from '../engines/engine.js';
import type { PlanCache } from '../routing/plan-cache.js';
import type { CausalReads } from '../session/causal-reads.js';
import type { Call } from './call.js';
import type { Recorder } from './recorder.js';

/** The parts of one database that running a statement needs. */
export interface Services {
  readonly settings: Settings;
  readonly engine: Engine;
  readonly cluster: Cluster;
  readonly plans: PlanCache;
  readonly activeCalls: ActiveCalls;
  readonly events: EventPublisher;
  readonly recorder: Recorder;
  readonly causalReads: CausalReads;
  /** Undefined if the call can be routed now; else the start-up or catalog refresh that it must wait for. */
  whenRoutable(call: Call): Promise<void> | undefined;
  commandFor(call: Call, node: Node): Command;
}
