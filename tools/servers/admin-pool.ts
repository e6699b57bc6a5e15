import type { Row } from './instance.js';

/** An idle session would hold up a clean shutdown of its server. */
const IDLE_MS = 2000;

export interface AdminSession {
  /** Gives the rows of the last statement. */
  query(sql: string, values?: unknown[]): Promise<Row[]>;
  /** Makes it as good as new: no transaction, lock or setting. Rejects if that cannot be done. */
  reset(): Promise<unknown>;
  close(): Promise<void>;
}

/** Superuser sessions that are used again, since a login costs more than most statements. Each call sees a clean one. */
export class AdminPool {
  readonly #open: () => Promise<AdminSession>;
  readonly #idle = new Map<AdminSession, NodeJS.Timeout>();

  constructor(open: () => Promise<AdminSession>) {
    this.#open = open;
  }

  async query<R = Row>(sql: string, values?: unknown[]): Promise<R[]> {
    const session = (await this.#takeIdle()) ?? (await this.#open());
    let rows: Row[];
    try {
      rows = await session.query(sql, values);
    } catch (error) {
      await session.close();
      throw error;
    }
    if (await resetOrClose(session)) this.#idle.set(session, setTimeout(() => this.#close(session), IDLE_MS).unref());
    return rows as R[];
  }

  /** Closes the idle sessions. */
  async clear(): Promise<void> {
    await Promise.all([...this.#idle.keys()].map((session) => this.#close(session)));
  }

  /** The second reset finds a session that died while idle, and takes in global settings that have changed. */
  async #takeIdle(): Promise<AdminSession | undefined> {
    for (const session of this.#idle.keys()) {
      this.#forget(session);
      if (await resetOrClose(session)) return session;
    }
    return undefined;
  }

  #forget(session: AdminSession): void {
    clearTimeout(this.#idle.get(session));
    this.#idle.delete(session);
  }

  #close(session: AdminSession): Promise<void> {
    this.#forget(session);
    return session.close();
  }
}

async function resetOrClose(session: AdminSession): Promise<boolean> {
  try {
    await session.reset();
    return true;
  } catch {
    await session.close();
    return false;
  }
}
