import type { SqlDialect } from '../sql/statement.js';
import type { Connection } from './connection.js';
import type { Endpoint } from './endpoint.js';
import type { FailureKind } from './failure-kind.js';
import type { QueryResult } from './query-result.js';
import type { Inspector } from './report.js';

export type IsolationLevel = 'read uncommitted' | 'read committed' | 'repeatable read' | 'serializable';

export interface ConnectRequest {
  readonly endpoint: Endpoint;
  readonly password: string | undefined;
  readonly readOnly: boolean;
  /** Aborting it destroys the socket of a connect that is still under way. */
  readonly signal: AbortSignal;
  /** What the connection calls itself towards the server. */
  readonly label?: string | undefined;
  /** Called when the first byte arrives from the peer, which may be a pooler that will make the login wait. */
  readonly onGreeting?: (() => void) | undefined;
}

/** All that differs between PostgreSQL and MySQL, apart from their grammar. */
export interface Engine {
  readonly dialect: SqlDialect;
  /** Whether a rollback undoes `SET`. */
  readonly transactionalSettings: boolean;
  readonly serializableOnReplica: boolean;
  /** As the server greeted the connection that was opened last; undefined before the first. */
  readonly serverVersion: string | undefined;
  connect(request: ConnectRequest): Promise<Connection>;
  diagnoseConnect(error: Error): Extract<FailureKind, 'lost' | 'refused' | 'busy'>;
  inspect(connection: Connection): Inspector;
  /**
   * Gives a row for each of these backends that exists: `id`, and `running`, which is `0` only for one that is known
   * to wait for its client. The same login can run it on any connection to the same server.
   */
  activitySql(backendIds: readonly number[]): string;
  beginStatements(isolation: IsolationLevel | undefined, readOnly: boolean): string[];
  /** Whether the answer to a COMMIT says that the server rolled back instead. */
  wasRolledBack(answer: unknown): boolean;
  /** One for each statement of the text. */
  toResults(answer: unknown, node: string): QueryResult[];
}

/** Of several results, the last that has columns stands for all. */
export function toResult(engine: Engine, answer: unknown, node: string): QueryResult {
  const results = engine.toResults(answer, node);
  if (results.length === 1) return results[0] as QueryResult;
  return { ...((results.findLast(({ fields }) => fields.length > 0) ?? results.at(-1)) as QueryResult), results };
}
