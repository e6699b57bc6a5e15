import { IndexedSet } from '../base/indexed-set.js';
import { pointStackAtCaller } from '../base/tracing.js';
import type { Node } from '../cluster/node/node.js';
import { NO_NODES } from '../cluster/node/view.js';
import type { Command } from '../engines/command.js';
import type { Connection } from '../engines/connection.js';
import { toSetting } from '../engines/setting-list.js';
import type { LeasedConnection } from '../pool/leased-connection.js';
import { WRITE_POOL } from '../routing/pool-names.js';
import { defaultRead, type Route, route } from '../routing/route.js';
import type { Scheduler } from '../routing/scheduler.js';
import { checkStandsAlone, checkWriteAllowed } from './admission.js';
import { Attempt, type AttemptHost, type Purpose } from './attempt.js';
import type { Call, Work } from './call.js';
import type { Holding } from './held/deferred-begin.js';
import { HeldConnection } from './held/held-connection.js';
import { Recovery } from './recovery.js';
import { Balancer } from './selection/balancer.js';
import { NodeFinder } from './selection/node-finder.js';
import { NodeSelector, type Selection } from './selection/node-selector.js';
import type { Services } from './services.js';
import { SilentConnections } from './silent-connections.js';
import { Watchdog } from './watchdog.js';

export interface HoldRequest {
  /** Instead of the statement's own. */
  readonly route?: Route | undefined;
  /** Writes may follow, so it needs a primary that takes them. */
  readonly writable?: boolean | undefined;
  /** The first use of the connection, which is tried elsewhere if it fails, as the call's statement would be. */
  readonly open?: Work | undefined;
  /** Instead of `open`: what begins a transaction. It goes out with the first statement, and fails over then. */
  readonly begin?: readonly Command[] | undefined;
}

/** How a call is to be run. */
interface Run {
  readonly purpose: Purpose;
  readonly work: Work | undefined;
  readonly hold?: HoldRequest;
  /** What the caller holds already, which is tried first. */
  readonly held?: Holding;
}

/** What a caller makes of the driver's answer. */
export type Finish<T> = (answer: unknown, node: Node) => T;

/** Takes a call that has no connection of its own through its steps: route, pick, lease and run, record. */
export class Executor {
  readonly selector: NodeSelector;
  readonly finder: NodeFinder;
  readonly watchdog: Watchdog;
  readonly #services: Services;
  readonly #balancer: Balancer;
  readonly #recovery: Recovery;
  readonly #host: AttemptHost;

  constructor(services: Services, schedulerFor: (pool: string) => Scheduler) {
    const { settings, engine, cluster, events, causalReads } = services;
    const attempts = new IndexedSet<Attempt>();
    const silentConnections = new SilentConnections(cluster, engine, settings.failover.readRetries);
    this.#services = services;
    this.#balancer = new Balancer(cluster, events, settings, schedulerFor);
    this.selector = new NodeSelector(cluster, causalReads, settings);
    this.finder = new NodeFinder(cluster, this.selector, this.#balancer, causalReads, settings);
    this.#recovery = new Recovery(services, this.selector);
    this.watchdog = new Watchdog(cluster, attempts, this.#recovery, silentConnections);
    this.#host = { services, attempts, fits: (call, node, connection) => this.#fits(call, node, connection) };
  }

  /** Runs one statement, and gives the connection back. `work` replaces sending the command. */
  run<T>(call: Call, finish: Finish<T>, work?: Work): Promise<T> {
    const { recorder } = this.#services;
    const run: Run = { purpose: 'statement', work };
    return recorder.tracing
      ? recorder.trace(call, () => this.#execute(call, run, finish))
      : this.#execute(call, run, finish);
  }

  /** Opens a connection's use as `request` says, and keeps it. The caller must release it. */
  hold(call: Call, request: HoldRequest): Promise<{ held: HeldConnection; answer: unknown }> {
    const services = this.#services;
    const origin = new Error();
    const deferred = request.begin && {
      commands: request.begin,
      run: (beginCall: Call, work: Work, held: Holding): Promise<[Holding, unknown]> =>
        this.#execute(beginCall, { purpose: 'begin', work, hold: request, held }, (answer, _, holding) => [
          holding as Holding,
          answer,
        ]),
    };
    const run: Run = { purpose: request.route ? 'hold' : 'stream', work: request.open, hold: request };
    const holding = this.#execute(call, run, (answer, _, held) => ({
      held: new HeldConnection(services, call, held as Holding, deferred, origin),
      answer,
    }));
    // What follows on the connection is traced there, but a stream or BEGIN that fails never gets that far.
    return services.recorder.tracing ? holding.catch(() => services.recorder.trace(call, () => holding)) : holding;
  }

  async #execute<T>(
    call: Call,
    { purpose, work, hold, held }: Run,
    finish: (answer: unknown, node: Node, holding?: Holding) => T,
  ): Promise<T> {
    const { activeCalls, recorder, whenRoutable } = this.#services;
    const { part } = call.context;
    let permit = held?.permit;
    activeCalls.begin();
    const disarm = call.arm();
    try {
      if (!hold) checkStandsAlone(call);
      const preparing = held ? undefined : whenRoutable(call);
      if (preparing) await call.waitFor(preparing);
      call.routeTo(hold?.route ?? this.#route(call), hold?.writable === true);
      checkWriteAllowed(call, call.route);
      if (call.route.pool !== WRITE_POOL && part.loadStored) await call.waitFor(part.loadStored());
      if (!call.writable) this.#requireWrites(call);

      for (let first = held; ; first = undefined) {
        let selection: Selection | undefined;
        if (!first) {
          call.throwIfCancelled();
          const decision = this.selector.pick(call, call.history, false);
          selection = 'wait' in decision ? await this.finder.find(call, decision) : decision;
          call.throwIfCancelled();
          const limiter = permit ? undefined : this.#balancer.limiterOf(selection);
          permit ??= limiter?.tryTake();
          if (limiter && !permit) {
            permit = await limiter.wait(call);
            continue;
          }
        }
        const node = first?.node ?? this.#balancer.choose(call, selection as Selection);
        call.placeOn(node, selection?.detour);
        if (selection?.lagging) this.#services.causalReads.askAgain(selection.lagging);
        const request = { purpose, work, required: selection?.required };
        const attempt = await new Attempt(call, node, this.#host, request).start(first?.lease);
        if (attempt.failure) {
          await this.#recovery.recover(attempt);
          continue;
        }
        if (call.history) this.#recovery.noteSuccess(call);
        if (!hold) {
          this.#record(attempt);
          return finish(attempt.answer, node);
        }
        const holding = { node, lease: attempt.lease as LeasedConnection, generation: attempt.generation, permit };
        permit = undefined;
        return finish(attempt.answer, node, holding);
      }
    } catch (error) {
      pointStackAtCaller(error);
      this.#recovery.noteFailure(call, error);
      // A BEGIN that was put off fails as the statement that it went with.
      if (!held) recorder.failed(call, error);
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
    const { causalReads } = this.#services;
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

  /** Roles change, and an address can lead to several servers, while a call waits for its connection. */
  #fits(call: Call, node: Node, connection: Connection): boolean {
    if (call.route.pool === WRITE_POOL && (!node.isPrimary || connection.readOnly)) return false;
    if (node.diverged) return false;
    // Behind a pooler the id is only that of the server which answered at the login.
    const elsewhere = connection.backendId !== undefined && connection.serverId !== node.health.report?.serverId;
    if (elsewhere && node.isPrimary) this.#services.cluster.monitor(node).doubtAddress();
    return true;
  }

  #record(attempt: Attempt): void {
    const { call, node, endedAtMs } = attempt;
    const { recorder } = this.#services;
    const { plan, context, command } = call;
    const { setting, changesSchema } = plan.statement;
    if (attempt.timed) this.#balancer.recordSpeed(attempt);
    if (attempt.write) recorder.wrote(context.part, node, true, endedAtMs, attempt.exchange.found);
    if (changesSchema) recorder.schemaChanged([context.part]);
    if (setting) context.settingOwner?.addSetting(toSetting(command, setting));
    recorder.answered(call, node, endedAtMs);
  }
}
