import { describeError } from '../base/errors.js';
import type { Connection } from '../driver/connection.js';
import { toSetting } from '../driver/setting-list.js';
import { defaultRead, REFUSED_BY_REPLICA, type Route, route } from '../routing/route.js';
import { Node } from '../topology/node.js';
import { WRITE_POOL } from '../topology/node-settings.js';
import { checkStandsAlone, checkWriteAllowed } from './admission.js';
import { Attempt, type AttemptHost } from './attempt.js';
import type { Call, Work } from './call.js';
import { HeldConnection } from './held-connection.js';
import type { NodeFinder } from './node-finder.js';
import type { Picker } from './picker.js';
import { recover } from './recovery.js';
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
  readonly #picker: Picker;
  readonly #finder: NodeFinder;
  readonly #host: AttemptHost;

  constructor(services: Services, picker: Picker, finder: NodeFinder) {
    this.#services = services;
    this.#picker = picker;
    this.#finder = finder;
    const { settings, activity, commandFor, stopStatement } = services;
    this.#host = {
      prepare: settings.prepare,
      pipeline: settings.pipeline,
      commandFor,
      stopStatement,
      awakeMs: (atMs) => activity.awakeMs(atMs),
      fits: (call, node, connection) => this.#fits(call, node, connection),
      hasAlternative: (call) => picker.hasAlternative(call),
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
    const { activity, cluster, recorder, whenRoutable } = this.#services;
    const { statement } = call.plan;
    activity.begin();
    const disarm = call.arm();
    try {
      if (!hold) checkStandsAlone(call);
      const preparing = whenRoutable(call);
      if (preparing) await call.waitFor(preparing);
      call.route = hold?.route ?? this.#route(call);
      checkWriteAllowed(call, call.route);
      if (call.route.pool !== WRITE_POOL && call.intent.part.loadStored)
        await call.waitFor(call.intent.part.loadStored());
      if (statement.setting && !hold) work = this.#settingWork(call);

      for (;;) {
        call.throwIfCancelled();
        call.writable = call.route.write || hold?.writable === true;
        const picked = this.#picker.pick(call, false);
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
      activity.end();
    }
  }

  #route(call: Call): Route {
    const { plans, settings } = this.#services;
    const { setting, reason } = call.plan.statement;
    // Any node can check a SET, so a session goes on while the primary is down.
    return route(setting ? defaultRead(settings.routing, reason) : plans.verdict(call.plan), call.intent.wish);
  }

  #settingWork(call: Call): Work {
    const { command, plan, intent } = call;
    const settings = intent.settings.with(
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
      this.#services.announcer.tell('debug', 'failover', event, 'a read moved to another node');
  }

  /** Roles change, and an address can lead to several servers, while a call waits for its connection. */
  #fits(call: Call, node: Node, connection: Connection): boolean {
    if (call.route.pool === WRITE_POOL && (!node.isPrimary || connection.readOnly)) return false;
    if (node.diverged) return false;
    if (connection.serverId === node.health.report?.serverId) return true;
    if (node.isPrimary) this.#services.cluster.monitor(node).doubtAddress();
    // What was proven of the probed server says nothing of this one, so time has to stand in.
    return node.isPrimary || call.intent.consistency === 'eventual' || !call.intent.part.tracker.sticky;
  }

  #record(call: Call, { node, endedAtMs }: Attempt): void {
    const { recorder } = this.#services;
    const { plan, intent, command } = call;
    const { setting, changesSchema } = plan.statement;
    if (call.route.write) recorder.wrote(intent.part, node, true, endedAtMs);
    if (changesSchema) recorder.schemaChanged();
    if (setting) intent.settingOwner?.addSetting(toSetting(command, setting));
    // With settings of its own, the refusal may have been due to them.
    if (call.route === REFUSED_BY_REPLICA && intent.settings.entries.length === 0) plan.verdict = REFUSED_BY_REPLICA;
    recorder.answered(call, node, endedAtMs);
  }
}
