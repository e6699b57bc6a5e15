import { IndexedSet } from '../base/indexed-set.js';
import { pointStackAtCaller } from '../base/tracing.js';
import type { Node } from '../cluster/node/node.js';
import { NO_NODES } from '../cluster/node/view.js';
import type { Connection } from '../engines/connection.js';
import { toSetting } from '../engines/setting-list.js';
import { WRITE_POOL } from '../routing/pool-names.js';
import { defaultRead, type Route, route } from '../routing/route.js';
import type { Scheduler } from '../routing/scheduler.js';
import type { CausalReads } from '../session/causal-reads.js';
import { checkStandsAlone, checkWriteAllowed } from './admission.js';
import { Attempt, type AttemptHost } from './attempt.js';
import type { Call, Work } from './call.js';
import { HeldConnection } from './held/held-connection.js';
import { Recovery } from './recovery.js';
import { Balancer } from './selection/balancer.js';
import type { Permit } from './selection/fallback-limiter.js';
import { NodeFinder } from './selection/node-finder.js';
import { NodeSelector } from './selection/node-selector.js';
import type { Services } from './services.js';
import { SilentConnections } from './silent-connections.js';
import { Watchdog } from './watchdog.js';

export interface HoldRequest {
  /** Instead of the statement's own. */
  readonly route?: Route | undefined;
  /** Writes may follow, so it needs a primary that takes them. */
  readonly writable?: boolean | undefined;
  /** The first use of the connection, which is tried elsewhere if it fails, as the call's statement would be. */
  readonly open: Work;
}

/** What a caller makes of the driver's answer. */
export type Finish<T> = (answer: unknown, node: Node) => T;

/** Takes a call that has no connection of its own through its steps: route, pick, lease and run, record. */
export class Executor {
  readonly selector: NodeSelector;
  readonly finder: NodeFinder;
  readonly watchdog: Watchdog;
  readonly #services: Services;
  readonly #causalReads: CausalReads;
  readonly #balancer: Balancer;
  readonly #recovery: Recovery;
  readonly #host: AttemptHost;

  constructor(services: Services, causalReads: CausalReads, schedulerFor: (pool: string) => Scheduler) {
    const { settings, engine, cluster, events, activeCalls, commandFor } = services;
    const attempts = new IndexedSet<Attempt>();
    const silentConnections = new SilentConnections(cluster, engine, settings.failover.readRetries);
    this.#services = services;
    this.#causalReads = causalReads;
    this.#balancer = new Balancer(cluster, events, settings, schedulerFor);
    this.selector = new NodeSelector(cluster, causalReads, settings);
    this.finder = new NodeFinder(cluster, this.selector, this.#balancer, causalReads, settings);
    this.#recovery = new Recovery(services, this.selector, causalReads);
    this.watchdog = new Watchdog(cluster, attempts, this.#recovery, silentConnections);
    this.#host = {
      prepare: settings.prepare,
      pipeline: settings.pipeline,
      attempts,
      commandFor,
      fits: (call, node, connection) => this.#fits(call, node, connection),
      finishBeforeExit: (work) => void activeCalls.during(() => work),
    };
  }

  /** Runs one statement, and gives the connection back. `work` replaces sending the command. */
  run<T>(call: Call, finish: Finish<T>, work?: Work): Promise<T> {
    const { recorder } = this.#services;
    if (recorder.tracing) return recorder.trace(call, () => this.#execute(call, finish, work, undefined));
    return this.#execute(call, finish, work, undefined);
  }

  /** Opens a connection's use with `request.open`, and keeps it. The caller must release it. */
  hold(call: Call, request: HoldRequest): Promise<{ held: HeldConnection; answer: unknown }> {
    const { recorder } = this.#services;
    const origin = new Error();
    const holding = this.#execute(
      call,
      (answer, _, attempt, permit) => ({ held: new HeldConnection(this.#services, attempt, permit, origin), answer }),
      request.open,
      request,
    );
    // What follows on the connection is traced there, but a stream or BEGIN that fails never gets that far.
    return recorder.tracing ? holding.catch(() => recorder.trace(call, () => holding)) : holding;
  }

  async #execute<T>(
    call: Call,
    finish: (answer: unknown, node: Node, attempt: Attempt, permit: Permit | undefined) => T,
    work: Work | undefined,
    hold: HoldRequest | undefined,
  ): Promise<T> {
    const { activeCalls, recorder, whenRoutable } = this.#services;
    const { part } = call.context;
    const purpose = !hold ? 'statement' : hold.route ? 'hold' : 'stream';
    let permit: Permit | undefined;
    activeCalls.begin();
    const disarm = call.arm();
    try {
      if (!hold) checkStandsAlone(call);
      const preparing = whenRoutable(call);
      if (preparing) await call.waitFor(preparing);
      call.routeTo(hold?.route ?? this.#route(call), hold?.writable === true);
      checkWriteAllowed(call, call.route);
      if (call.route.pool !== WRITE_POOL && part.loadStored) await call.waitFor(part.loadStored());
      if (call.plan.statement.setting && !hold) work = this.#settingWork(call);
      if (!call.writable) this.#requireWrites(call);

      for (;;) {
        call.throwIfCancelled();
        const decision = this.selector.pick(call, call.history, false);
        const selection = 'wait' in decision ? await this.finder.find(call, decision) : decision;
        call.throwIfCancelled();
        const limiter = permit ? undefined : this.#balancer.limiterOf(selection);
        permit ??= limiter?.tryTake();
        if (limiter && !permit) {
          permit = await limiter.wait(call);
          continue;
        }
        const node = this.#balancer.choose(call, selection);
        call.placeOn(node, selection.detour);
        const attempt = await new Attempt(call, node, this.#host, work, purpose).start();
        if (attempt.failure) {
          await this.#recovery.recover(attempt);
          continue;
        }
        if (!hold) this.#record(attempt);
        const result = finish(attempt.answer, node, attempt, permit);
        if (hold) permit = undefined;
        return result;
      }
    } catch (error) {
      pointStackAtCaller(error);
      this.#recovery.noteFailure(call, error);
      recorder.failed(call, error);
      throw error;
    } finally {
      call.onCancel(undefined);
      permit?.();
      disarm?.();
      activeCalls.end();
    }
  }

  /** Later writes of the same session do not hold this read up. Where time stands in for positions, there is none. */
  #requireWrites(call: Call): void {
    const { part, consistency } = call.context;
    const causalReads = this.#causalReads;
    const mode = consistency ?? this.#services.settings.consistency.mode;
    const causal = !part.tracker.blank && mode === 'causal' && causalReads.hasPositions;
    const seen = consistency === 'eventual' ? undefined : part.pins?.unseenBy(NO_NODES);
    call.require(
      causal ? causalReads.requiredWrites(part.tracker) : undefined,
      seen && causalReads.requiredWrites(seen),
    );
  }

  #route(call: Call): Route {
    const { plans, settings } = this.#services;
    const { setting, reason } = call.plan.statement;
    // Any node can check a SET, so a session goes on while the primary is down.
    return route(setting ? defaultRead(settings.routing, reason) : plans.verdict(call.plan), call.context.preference);
  }

  #settingWork(call: Call): Work {
    const { command, plan, context } = call;
    const settings = context.settings.with(
      toSetting(command, plan.statement.setting as NonNullable<typeof plan.statement.setting>),
    );
    return (connection, done) => {
      connection.settings = undefined;
      connection.send(command, (error, answer) => {
        if (error) return done(error);
        connection.afterSetting(command.sql).then(() => {
          connection.settings = settings;
          done(undefined, answer);
        }, done);
      });
    };
  }

  /** Roles change, and an address can lead to several servers, while a call waits for its connection. */
  #fits(call: Call, node: Node, connection: Connection): boolean {
    if (call.route.pool === WRITE_POOL && (!node.isPrimary || connection.readOnly)) return false;
    if (node.diverged) return false;
    if (connection.serverId === node.health.report?.serverId) return true;
    if (node.isPrimary) this.#services.cluster.monitor(node).doubtAddress();
    // What was proven of the probed server says nothing of this one, so time has to stand in.
    return node.isPrimary || call.context.consistency === 'eventual' || !call.context.part.tracker.sticky;
  }

  #record(attempt: Attempt): void {
    const { call, node, endedAtMs } = attempt;
    const { recorder } = this.#services;
    const { plan, context, command } = call;
    const { setting, changesSchema } = plan.statement;
    if (attempt.timed) this.#balancer.recordSpeed(attempt);
    if (attempt.write) recorder.wrote(context.part, node, true, endedAtMs);
    if (changesSchema) recorder.schemaChanged([context.part]);
    if (setting) context.settingOwner?.addSetting(toSetting(command, setting));
    recorder.answered(call, node, endedAtMs);
  }
}
