import type { Activity } from '../cluster/activity.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Announcer } from '../cluster/events.js';
import type { Settings } from '../config/settings.js';
import type { Command } from '../driver/command.js';
import type { Connection } from '../driver/connection.js';
import type { Engine } from '../driver/engine.js';
import type { Plans } from '../routing/plans.js';
import type { Node } from '../topology/node.js';
import type { Call } from './call.js';
import type { Recorder } from './recorder.js';

/** The parts of one database that running a statement needs. */
export interface Services {
  readonly settings: Settings;
  readonly engine: Engine;
  readonly cluster: Cluster;
  readonly plans: Plans;
  readonly activity: Activity;
  readonly announcer: Announcer;
  readonly recorder: Recorder;
  /** Undefined if the call can be routed now; else the start-up or catalog refresh that it must wait for. */
  whenRoutable(call: Call): Promise<void> | undefined;
  commandFor(call: Call, node: Node): Command;
  stopStatement(connection: Connection, answered: Promise<unknown>, graceMs?: number): Promise<void>;
}
