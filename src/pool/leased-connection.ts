import { ignore, withDeadline } from '../base/deadlines.js';
import type { Command } from '../engines/command.js';
import { type Connection, sendCommand } from '../engines/connection.js';
import { ConnectFailure } from '../engines/open-connection.js';
import { SettingList } from '../engines/setting-list.js';
import type { Lease } from './lease.js';
import type { OrphanedStatements } from './orphaned-statements.js';
import type { SettingSteps } from './setting-steps.js';
import { CANCEL_GRACE_MS, CANCEL_TIMEOUT_MS } from './time-limits.js';

export interface LeaseHost {
  readonly orphans: OrphanedStatements;
  /** For a rollback, a reset and a change of settings. */
  readonly readyTimeoutMs: number;
  /** Runs `onConnect`. */
  setUp(connection: Connection): Promise<void>;
}

/**
 * The one owner of a leased connection's cancel and release. Its holder says when a statement begins and ends, and it
 * sees to it that the next holder meets no running statement, no late cancel, no transaction and no unknown state.
 */
export class LeasedConnection {
  readonly connection: Connection;
  readonly #lease: Lease<Connection>;
  readonly #host: LeaseHost;
  #running = 0;
  #onIdle: (() => void) | undefined;
  #cancelling: Promise<void> | undefined;
  #reusable = true;

  constructor(lease: Lease<Connection>, host: LeaseHost) {
    this.#lease = lease;
    this.#host = host;
    this.connection = lease.connection;
  }

  /** It will be closed on release, so one who keeps it for long should give it back. */
  get retired(): boolean {
    return !this.#reusable || this.#lease.retired;
  }

  /** Set from `cancel` until both the statement and the cancel have ended. No statement may begin meanwhile. */
  get cancelling(): Promise<void> | undefined {
    return this.#cancelling;
  }

  begin(): void {
    this.#running++;
  }

  /** Once for each `begin`, when the answer or the connection's death has been reported. */
  end(): void {
    if (--this.#running === 0) this.#onIdle?.();
  }

  /** The connection has died under a read, which its server may not have noticed. */
  cancelOrphan(): void {
    this.#host.orphans.add(this.connection);
  }

  /** Stops on the server what runs here. If that is not confirmed in time, the connection is destroyed. Never rejects. */
  cancel(graceMs: number = CANCEL_GRACE_MS): Promise<void> {
    if (this.#running > 0) this.#cancelling ??= this.#cancel(graceMs);
    return this.#cancelling ?? Promise.resolve();
  }

  /** Makes `wanted` the only settings, by `steps` or else by a reset. If it rejects, the connection is not used again. */
  async applySettings(wanted: SettingList, steps?: SettingSteps): Promise<void> {
    const { connection } = this;
    const send = async (commands: readonly Command[]): Promise<true> => {
      for (const command of commands) {
        await sendCommand(connection, command);
        await connection.afterSetting(command.sql);
      }
      return true;
    };
    await this.#promptly(async () => {
      connection.settings = undefined;
      // A step may have failed for what was set before it, such as a role.
      if (!steps || !(await send(steps.commands).catch(ignore))) {
        await this.#reset();
        await send(wanted.entries.map(({ command }) => command));
      }
      connection.settings = wanted;
    });
  }

  /** Cancels, rolls back and resets as needed. Locks are free once that has resolved; undefined says that they are now. */
  release(): Promise<void> | undefined {
    const { dead, inTransaction, settings } = this.connection;
    if (this.#running > 0 || this.#cancelling || (!dead && (inTransaction || !settings))) return this.#cleanUp();
    this.#end();
    return undefined;
  }

  /** For a connection whose state is beyond knowing. */
  discard(): void {
    this.#lease.discard();
  }

  async #cancel(graceMs: number): Promise<void> {
    const { connection } = this;
    // Some servers and poolers act on a cancel after they have confirmed it.
    this.#reusable = false;
    const idle = new Promise<void>((resolve) => {
      this.#onIdle = resolve;
    });
    const delivered = connection.cancel(AbortSignal.timeout(CANCEL_TIMEOUT_MS));
    await withDeadline(Promise.all([delivered, idle]), graceMs, () =>
      connection.destroy(new Error(`The server did not confirm a cancel within ${graceMs} ms`)),
    );
    // Not before this try has ended, or the next could overtake a statement that is held up with it.
    if (connection.dead) void delivered.then(() => this.cancelOrphan());
    this.#cancelling = this.#onIdle = undefined;
  }

  async #cleanUp(): Promise<void> {
    const { connection } = this;
    if (this.#running > 0 || this.#cancelling) await this.cancel();
    if (!connection.dead && connection.inTransaction)
      await this.#promptly(() => connection.ask('ROLLBACK')).catch(ignore);
    if (!connection.dead && !connection.settings && !connection.inTransaction)
      await this.applySettings(SettingList.EMPTY).catch(ignore);
    this.#end();
  }

  #end(): void {
    if (this.#reusable && !this.connection.inTransaction) this.#lease.release();
    else this.#lease.discard();
  }

  /** A reset logs in again on MySQL, which fails once a cloud token has expired; a new connection will do. */
  async #reset(): Promise<void> {
    try {
      await this.connection.reset();
      await this.#host.setUp(this.connection);
    } catch (error) {
      throw new ConnectFailure('dropped', error as Error);
    }
  }

  async #promptly(work: () => Promise<unknown>): Promise<void> {
    const { readyTimeoutMs } = this.#host;
    try {
      await withDeadline(work(), readyTimeoutMs, () => {
        const error = new Error(`A connection was not made ready within ${readyTimeoutMs} ms (pool.connectTimeoutMs)`);
        this.connection.destroy(error);
        throw new ConnectFailure('dropped', error);
      });
    } catch (error) {
      this.#reusable = false;
      throw error;
    }
  }
}
