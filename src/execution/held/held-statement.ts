import { nowMs } from '../../base/clock.js';
import { describeError, ReplicatedDatabaseError } from '../../base/errors.js';
import type { Node } from '../../cluster/node/node.js';
import type { TextRow } from '../../engines/connection.js';
import { sendFlight } from '../../engines/flight.js';
import type { Call, Work } from '../call.js';
import { outcomeUnknown } from '../recovery.js';
import type { Services } from '../services.js';
import type { ConnectionStateTracker, Reply } from './connection-state-tracker.js';
import type { Holding } from './deferred-begin.js';

const PLAIN_END = /^\s*(?:commit|rollback)\s*;?\s*$/i;

/** Work that lasts as long as its caller likes, such as a stream. */
export interface StreamingWork {
  /** Another statement waits for the connection. */
  hurry(): void;
  /** Its call was cancelled. */
  stop(): void;
}

/** Ends a transaction and does nothing more, unlike `AND CHAIN` or `PREPARE TRANSACTION`. */
export function isPlainEnd({ plan, command }: Call): boolean {
  return plan.statement.control !== undefined && PLAIN_END.test(command.sql);
}

/** One statement on a held connection, whose turn has come. */
export class HeldStatement {
  readonly #services: Services;
  readonly #holding: Holding;
  readonly #state: ConnectionStateTracker;
  readonly #call: Call;

  constructor(services: Services, holding: Holding, state: ConnectionStateTracker, call: Call) {
    this.#services = services;
    this.#holding = holding;
    this.#state = state;
    this.#call = call;
  }

  /** After a cancel it still waits for the server, within a grace, because the next statement needs the connection. */
  send(work: Work | undefined, streaming: StreamingWork | undefined): Promise<Reply> {
    const call = this.#call;
    const { lease, node } = this.#holding;
    const { connection } = lease;
    node.load.asked(nowMs());
    lease.begin();
    return new Promise((resolve) => {
      call.onCancel(() => {
        streaming?.stop();
        void lease.cancel();
      });
      const done = (reply: Reply): void => {
        call.onCancel(undefined);
        node.load.settled();
        lease.end();
        resolve(lease.cancelling?.then(() => reply) ?? reply);
      };
      if (work)
        work(
          connection,
          connection.confirming((error, answer) => done({ error, answer })),
        );
      else this.#sendCommand(done);
    });
  }

  /** Records the reply, and returns its answer or throws what the caller is to get. */
  conclude(reply: Reply, wasInTransaction: boolean): unknown {
    const { recorder, cluster } = this.#services;
    const { lease, node, generation } = this.#holding;
    const { connection } = lease;
    const call = this.#call;
    const { error, answer } = reply;
    const { cancellation, route } = call;
    const { control, access } = call.plan.statement;
    const atMs = nowMs();
    const kind = error && connection.diagnose(error);
    // MySQL cannot tell a killed read from a commit whose wait for a standby was ended.
    const commits = control?.verb === 'commit' || (route.write && !connection.inTransaction);
    const unreplicated = kind === 'unreplicated' && commits;
    if (error && kind && connection.dead) {
      if (kind === 'lost' && !route.write && access === 'read') lease.cancelOrphan();
      cluster.reportFailure(node, generation, cancellation ? 'dropped' : kind, error, true);
    }
    if (error && (connection.dead || unreplicated)) {
      if (this.#state.recordLoss(call, wasInTransaction, atMs) || unreplicated)
        throw outcomeUnknown(node, control?.verb === 'commit' ? 'COMMIT' : 'A write', error);
      if (wasInTransaction) throw connectionLost(node, true, error);
      throw cancellation ? cancellation.reason : error;
    }
    node.load.answeredAtMs = atMs;
    this.#state.record(call, reply, wasInTransaction, atMs);
    if ((kind === 'read-only' && node.isPrimary) || kind === 'unavailable') cluster.monitor(node).probeSoon();
    if (cancellation && (error || !(route.write || control))) throw cancellation.reason;
    if (error) throw error;
    recorder.answered(call, node, atMs);
    return answer;
  }

  #sendCommand(done: (reply: Reply) => void): void {
    const call = this.#call;
    const { lease, node } = this.#holding;
    const { connection } = lease;
    const { proofs } = this.#services.causalReads;
    const command = this.#services.commandFor(call, node);
    const commitsWrites = call.plan.statement.control?.verb === 'commit' && this.#state.hasWrites && isPlainEnd(call);
    const after = commitsWrites ? proofs.sqlAfterWrite(node, connection) : undefined;
    if (!after) {
      connection.send(command, (error, answer) => done({ error, answer }));
      return;
    }
    const askedAtMs = nowMs();
    sendFlight(connection, { before: [], command, after }, ({ command: reply, after: position }) => {
      const rows = reply.error ? undefined : (position?.answer as TextRow[] | undefined);
      done({ ...reply, found: rows && proofs.readWritePosition(node, rows, askedAtMs) });
    });
  }
}

export function connectionLost(node: Node, inTransaction: boolean, cause: Error): Error {
  const consequence = inTransaction ? 'so the transaction was rolled back' : 'and with it its locks and other state';
  const message = `The connection to ${node.name} was lost (${describeError(cause)}), ${consequence}`;
  return new ReplicatedDatabaseError('TRANSACTION_LOST', message, cause);
}
