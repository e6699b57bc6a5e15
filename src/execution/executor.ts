import { describeError } from '../base/errors.js';
import { Node } from '../cluster/node/node.js';
import type { Connection } from '../engines/connection.js';
import { toSetting } from '../engines/setting-list.js';
import { WRITE_POOL } from '../routing/pool-names.js';
import { defaultRead, REFUSED_BY_REPLICA, type Route, route } from '../routing/route.js';
import { checkStandsAlone, checkWriteAllowed } from './admission.js';
import { Attempt, type AttemptHost } from './attempt.js';
import type { Call, Work } from './call.js';
import { HeldConnection } from './held/held-connection.js';
import { recover } from './recovery.js';
import type { NodeFinder } from './selection/node-finder.js';
import type { NodeSelector } from './selection/node-selector.js';
import type { Services } from './services.js';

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
  readonly #services: Services;
  readonly #selector: NodeSelector;
  readonly #finder: NodeFinder;
  readonly #host: AttemptHost;

  constructor(services: Services, selector: NodeSelector, finder: NodeFinder) {
    this.#services = services;
    this.#selector = selector;
    this.#finder = finder;
    const { settings, activeCalls, commandFor, stopStatement } = services;
    this.#host = {
      prepare: settings.prepare,
      pipeline: settings.pipeline,
      commandFor,
      stopStatement,
      awakeMs: (atMs) => activeCalls.awakeMs(atMs),
      fits: (call, node, connection) => this.#fits(call, node, connection),
      hasAlternative: (call) => selector.hasAlternative(call),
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
      (answer, _, attempt) => ({ held: new HeldConnection(this.#services, call, attempt, origin), answer }),
      request.open,
      request,
    );
    // What follows on the connection is traced there, but a stream or BEGIN that fails never gets that far.
    return recorder.tracing ? holding.catch(() => recorder.trace(call, () => holding)) : holding;
  }

  async #execute<T>(
    call: Call,
    finish: (answer: unknown, node: Node, attempt: Attempt) => T,
    work: Work | undefined,
    hold: HoldRequest | undefined,
  ): Promise<T> {
    const { activeCalls, cluster, recorder, whenRoutable } = this.#services;
    const { statement } = call.plan;
    activeCalls.begin();
    const disarm = call.arm();
    try {
      if (!hold) checkStandsAlone(call);
      const preparing = whenRoutable(call);
      if (preparing) await call.waitFor(preparing);
      call.route = hold?.route ?? this.#route(call);
      checkWriteAllowed(call, call.route);
      if (call.route.pool !== WRITE_POOL && call.context.part.loadStored)
        await call.waitFor(call.context.part.loadStored());
      if (statement.setting && !hold) work = this.#settingWork(call);

      for (;;) {
        call.throwIfCancelled();
        call.writable = call.route.write || hold?.writable === true;
        const picked = this.#selector.pick(call, false);
        const node = picked instanceof Node ? picked : await this.#finder.find(call, picked);
        call.throwIfCancelled();
        this.#moveTo(call, node);
        const attempt = await new Attempt(call, node, this.#host, work, hold !== undefined).start();
        if (attempt.failure) {
          await recover(call, attempt, cluster, recorder);
          continue;
        }
        if (!hold) this.#record(call, attempt);
        return finish(attempt.answer, node, attempt);
      }
    } catch (error) {
      // A driver's error is made where the socket is read; here its stack can lead back to the caller.
      if (error instanceof Error && ('severity' in error || 'sqlMessage' in error)) Error.captureStackTrace(error);
      recorder.failed(call, error);
      throw error;
    } finally {
      call.onCancel = undefined;
      call.releasePermit?.();
      disarm?.();
      activeCalls.end();
    }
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

  #moveTo(call: Call, node: Node): void {
    const { history } = call;
    call.node = node;
    if (!history?.movingFrom) return;
    const event = { from: history.movingFrom.name, to: node.name, reason: describeError(history.lastError) };
    history.movingFrom = undefined;
    if (event.from !== event.to)
      this.#services.events.publish('debug', 'failover', event, 'a read moved to another node');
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

  #record(call: Call, { node, endedAtMs }: Attempt): void {
    const { recorder } = this.#services;
    const { plan, context, command } = call;
    const { setting, changesSchema } = plan.statement;
    if (call.route.write) recorder.wrote(context.part, node, true, endedAtMs);
    if (changesSchema) recorder.schemaChanged([context.part]);
    if (setting) context.settingOwner?.addSetting(toSetting(command, setting));
    // With settings of its own, the refusal may have been due to them.
    if (call.route === REFUSED_BY_REPLICA && context.settings.entries.length === 0) plan.verdict = REFUSED_BY_REPLICA;
    recorder.answered(call, node, endedAtMs);
  }
}
