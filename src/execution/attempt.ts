import { nowMs } from '../base/clock.js';
import { ReplicatedDatabaseError, toError } from '../base/errors.js';
import type { QueueEntry } from '../base/wait-queue.js';
import type { Node } from '../cluster/node/node.js';
import type { Movable } from '../cluster/node/node-load.js';
import type { Command, Done } from '../engines/command.js';
import type { Connection } from '../engines/connection.js';
import { ConnectFailure } from '../engines/open-connection.js';
import type { Borrower, Lease } from '../pool/lease.js';
import type { NodePool } from '../pool/node-pool.js';
import type { PipelinedRead } from '../pool/pipeline/pipelined-connection.js';
import type { AttemptFailure } from '../routing/retry-rule.js';
import type { SpeedProfile } from '../routing/speed-profile.js';
import type { Call, Work } from './call.js';

const RUNS_TO_PREPARE = 2;

export interface AttemptHost {
  readonly prepare: boolean;
  readonly pipeline: boolean;
  /** The command as it is sent to this node. */
  commandFor(call: Call, node: Node): Command;
  /** False if the connection leads elsewhere than the node was picked for. */
  fits(call: Call, node: Node, connection: Connection): boolean;
  hasAlternative(call: Call): boolean;
  /** Leaves out stalls of our own, which say nothing of a statement's speed. */
  awakeMs(atMs: number): number;
  stopStatement(connection: Connection, answered: Promise<unknown>): Promise<void>;
}

/**
 * One try of one call on one node: lease, run, give back. It is written with callbacks because it runs for every
 * statement, and each promise costs. Once it has settled, whatever it still gets goes straight back to the pool.
 */
export class Attempt implements Borrower<Connection>, PipelinedRead, Movable {
  readonly node: Node;
  readonly generation: number;
  readonly onPrimary: boolean;
  /** The statement may have reached the server. */
  sent = false;
  /** It has settled. */
  abandoned = false;
  answer: unknown;
  failure: { readonly kind: AttemptFailure; readonly error: unknown } | undefined;
  /** After success with `keep`, the caller's to give back. Otherwise set only while the statement runs. */
  lease: Lease<Connection> | undefined;
  endedAtMs = 0;
  setIndex = -1;
  readonly #call: Call;
  readonly #host: AttemptHost;
  readonly #connections: NodePool;
  readonly #work: Work | undefined;
  readonly #keep: boolean;
  readonly #startedAtMs = nowMs();
  #sentAtAwakeMs = 0;
  #ticket: QueueEntry<Borrower<Connection>> | undefined;
  #onAnswered: (() => void) | undefined;
  #resolve!: (attempt: Attempt) => void;

  constructor(call: Call, node: Node, host: AttemptHost, work: Work | undefined, keep: boolean) {
    this.#call = call;
    this.#host = host;
    this.#work = work;
    this.#keep = keep;
    this.#connections = node.connections(call.context.variant);
    this.node = node;
    this.generation = node.health.generation;
    this.onPrimary = node.isPrimary;
  }

  get profile(): SpeedProfile {
    return this.#call.plan.profile;
  }

  /** Never rejects. */
  start(): Promise<Attempt> {
    const settled = new Promise<Attempt>((resolve) => {
      this.#resolve = resolve;
    });
    const { load } = this.node;
    const { context, command } = this.#call;
    const alone = load.inFlight++ === 0;
    load.asked(this.#startedAtMs);
    load.movable.add(this);
    this.#call.onCancel = (): void => this.#cancel();
    const shareable =
      this.#host.pipeline && this.profile.quick && this.#isPlainRead() && context.settings.entries.length === 0;
    if (!shareable || command.options?.rows || !this.#connections.pipeline.offer(this, alone)) this.reissue();
    return settled;
  }

  reissue(): void {
    this.#ticket = this.#connections.pool.acquire(this);
  }

  grant(lease: Lease<Connection>): void {
    const { connection } = lease;
    const { settings } = this.#call.context;
    if (connection.settings === settings || settings.missingFrom(connection.settings)?.length === 0) this.#run(lease);
    else {
      this.#connections.adapt(connection, settings).then(
        () => this.#run(lease),
        (error) => {
          const kind = error instanceof ConnectFailure ? error.kind : connection.dead ? 'dropped' : 'statement';
          lease.discard();
          this.#fail(kind, error instanceof ConnectFailure ? error.cause : error);
        },
      );
    }
  }

  refuse(error: Error): void {
    if (error instanceof ConnectFailure) this.#fail(error.kind, error.cause);
    else this.#fail(error instanceof ReplicatedDatabaseError ? 'statement' : 'lost', error);
  }

  sendOn(connection: Connection, done: Done): boolean {
    if (!this.#accepts(connection)) return false;
    this.#send(connection, done);
    return true;
  }

  onAnswer(connection: Connection, error: Error | undefined, answer: unknown, atMs: number): void {
    const { load } = this.node;
    if (!connection.dead) load.answeredAtMs = atMs;
    if (this.abandoned) return;
    if (error) this.#fail(connection.diagnose(error), error);
    else {
      load.peak.record(atMs - this.#startedAtMs, atMs);
      this.#call.plan.runs++;
      this.answer = answer;
      this.#settle(atMs);
    }
  }

  move(): void {
    if ((this.#call.route.write && this.sent) || !this.#host.hasAlternative(this.#call)) return;
    this.#fail('silent', new Error(`${this.node.name} has stopped answering`));
  }

  /** A read that does nothing but return rows, so that it may be sent twice. */
  #isPlainRead(): boolean {
    const { route, plan } = this.#call;
    return !this.#work && !route.write && plan.statement.preparable && plan.statement.access === 'read';
  }

  #accepts(connection: Connection): boolean {
    if (this.#host.fits(this.#call, this.node, connection)) return true;
    this.#fail('unfit', new Error(`A connection to ${this.node.name} leads to another server or role than expected`));
    return false;
  }

  #run(lease: Lease<Connection>): void {
    const { connection } = lease;
    if (this.abandoned || !this.#accepts(connection)) {
      lease.release();
      return;
    }
    this.lease = lease;
    this.#sentAtAwakeMs = this.#host.awakeMs(nowMs());
    this.#send(connection, (error, answer) => this.#finish(lease, error, answer));
  }

  #send(connection: Connection, done: Done): void {
    this.sent = true;
    if (this.#work) this.#work(connection, done);
    else {
      const prepare = this.#host.prepare && this.#call.plan.runs >= RUNS_TO_PREPARE && this.#isPlainRead();
      connection.send(this.#host.commandFor(this.#call, this.node), done, prepare);
    }
  }

  #finish(lease: Lease<Connection>, error: Error | undefined, answer: unknown): void {
    const { connection } = lease;
    const { plan, cancellation } = this.#call;
    const atMs = nowMs();
    if (!error && !this.#work) {
      const servedMs = this.#host.awakeMs(atMs) - this.#sentAtAwakeMs;
      plan.profile.record(servedMs - (this.node.health.latencyMs ?? 0), atMs);
    }
    this.#onAnswered?.();
    if (this.#keep && !error && !this.abandoned && !cancellation) {
      this.onAnswer(connection, error, answer, atMs);
      return;
    }
    this.lease = undefined;
    if (cancellation && (error || this.#keep))
      this.#fail(connection.dead ? 'dropped' : 'statement', connection.dead ? error : cancellation.reason);
    else if (!error && connection.inTransaction && !this.#keep) this.#fail('statement', leftOpenError());
    else this.onAnswer(connection, error, answer, atMs);

    // A cancel that is still on its way would hit the connection's next statement.
    if (cancellation || this.#keep) lease.discard();
    else if (connection.inTransaction || plan.statement.leavesSettings || plan.statement.holds.length > 0) {
      if (leavesState(this.#call)) connection.settings = undefined;
      void this.#connections.giveBack(lease);
    } else lease.release();
  }

  /** A write that was sent waits for the server's word, so that its caller learns whether it was applied. */
  #cancel(): void {
    if (this.abandoned) return;
    if (this.lease) {
      const answered = new Promise<void>((resolve) => {
        this.#onAnswered = resolve;
      });
      void this.#host.stopStatement(this.lease.connection, answered);
    }
    if (!this.#call.route.write || !this.sent) this.#fail('statement', this.#call.cancellation?.reason);
  }

  #fail(kind: AttemptFailure, error: unknown): void {
    if (this.abandoned) return;
    this.failure = { kind, error: kind === 'statement' ? error : toError(error) };
    if (this.#ticket) this.#connections.pool.withdraw(this.#ticket);
    this.#settle(nowMs());
  }

  #settle(atMs: number): void {
    const { load } = this.node;
    this.abandoned = true;
    this.endedAtMs = atMs;
    load.inFlight--;
    load.settled();
    load.movable.delete(this);
    this.#resolve(this);
  }
}

function leavesState({ plan: { statement } }: Call): boolean {
  return (
    statement.leavesSettings || statement.holds.some(({ action, kind }) => action !== 'release' || kind === 'lock')
  );
}

function leftOpenError(): Error {
  const message =
    'The statement left a transaction open, which was rolled back. Use db.transaction() or db.withConnection()';
  return new ReplicatedDatabaseError('NEEDS_CONNECTION', message);
}
