import type { Done } from '../command.js';
import type { Connection } from '../connection.js';
import { UnreplicatedCommit } from '../unreplicated-commit.js';
import type { Wire } from './wire.js';

/** The warning's text depends on the server's language; the name of the function that raises it does not. */
const WAITING_ROUTINE = 'SyncRepWaitForLSN';

const WARNING_HIDDEN_SQL = `SELECT current_setting('client_min_messages') = 'error'
  AND current_setting('synchronous_standby_names') <> '' AS hidden`;

/** Finds out whether our cancel has ended a commit's wait for a synchronous standby. */
export class CommitWatch {
  /** A cancel was sent since the last statement was. */
  cancelled = false;
  readonly #connection: Connection;
  #warned = false;

  constructor(connection: Connection, wire: Wire) {
    this.#connection = connection;
    wire.on('notice', ({ routine }: { routine?: string }) => {
      if (this.cancelled && routine === WAITING_ROUTINE) this.#warned = true;
    });
  }

  /** Passes on the answer to a statement, or the error that it really amounts to. */
  conclude(done: Done, error: Error | undefined, answer?: unknown): void {
    if (!this.cancelled) {
      done(error, answer);
      return;
    }
    const warned = this.#warned;
    this.#warned = false;
    const { readOnly, inTransaction } = this.#connection;
    if (warned) done(new UnreplicatedCommit(error));
    else if (error || readOnly || inTransaction) done(error, answer);
    else void this.#isWarningHidden().then((hidden) => (hidden ? done(new UnreplicatedCommit()) : done(error, answer)));
  }

  /** The cancel may yet arrive and hit this question, so it is put twice. */
  #isWarningHidden(): Promise<boolean> {
    const ask = async (): Promise<boolean> => (await this.#connection.ask(WARNING_HIDDEN_SQL))[0]?.hidden === 't';
    return ask()
      .catch(ask)
      .catch(() => this.#connection.dead);
  }
}
