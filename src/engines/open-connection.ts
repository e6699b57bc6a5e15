import { outsideScopes } from '../base/async-context.js';
import { startAwakeTimer, untilAborted } from '../base/deadlines.js';
import { describeError, toError } from '../base/errors.js';
import { type Connection, sendCommand } from './connection.js';
import type { Endpoint } from './endpoint.js';
import { type ConnectRequest, type Engine, toResult } from './engine.js';
import type { FailureKind } from './failure-kind.js';
import type { NodeConnection, QueryResult, Values } from './query-result.js';

/** Carries the meaning of a failed connect through the pool. Callers get its `cause`. */
export class ConnectFailure extends Error {
  declare readonly cause: Error;
  readonly kind: FailureKind;

  constructor(kind: FailureKind, cause: Error) {
    super(describeError(cause), { cause });
    this.kind = kind;
  }
}

export interface OpenRequest extends Pick<ConnectRequest, 'label' | 'onGreeting'> {
  readonly engine: Engine;
  readonly node: string;
  readonly endpoint: Endpoint;
  readonly readOnly: boolean;
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
  readonly setUp?: (connection: Connection) => Promise<void>;
}

/** Password, connect and set-up under one deadline. Rejects with a `ConnectFailure`, and leaves no socket then. */
export function openConnection(request: OpenRequest): Promise<Connection> {
  return outsideScopes(() => open(request));
}

async function open({ engine, node, endpoint, readOnly, timeoutMs, ...request }: OpenRequest): Promise<Connection> {
  let step: 'the user function' | 'the password function' | 'connecting' | 'onConnect' = 'the user function';
  let connection: Connection | undefined;
  const controller = new AbortController();
  const { signal } = controller;
  const forwardAbort = (): void => controller.abort(request.signal.reason);
  request.signal.addEventListener('abort', forwardAbort);
  const cancelTimer = startAwakeTimer(timeoutMs, () => {
    const message = `No connection to ${node} within ${timeoutMs} ms (pool.connectTimeoutMs): ${step} did not finish`;
    controller.abort(Object.assign(new Error(message), { code: 'ETIMEDOUT' }));
  });
  try {
    const user = typeof endpoint.user === 'function' ? await untilAborted(endpoint.user(), signal) : endpoint.user;
    step = 'the password function';
    const password = await untilAborted(endpoint.password(), signal);
    // A cancel logs in again, and must do so as the same user.
    const login = user === endpoint.user ? endpoint : { ...endpoint, user, password: async () => password };
    step = 'connecting';
    signal.throwIfAborted();
    const { label, onGreeting } = request;
    connection = await engine.connect({ endpoint: login, password, readOnly, signal, label, onGreeting });
    step = 'onConnect';
    if (request.setUp) await untilAborted(request.setUp(connection), signal);
    if (connection.failure) throw connection.failure;
    return connection;
  } catch (thrown) {
    const error = toError(signal.aborted ? signal.reason : thrown);
    const kind = step === 'connecting' ? engine.diagnoseConnect(error) : connection?.dead ? 'lost' : 'refused';
    connection?.destroy(error);
    throw new ConnectFailure(kind, error);
  } finally {
    cancelTimer();
    request.signal.removeEventListener('abort', forwardAbort);
  }
}

/** A connection as users' hooks get it. It sends their statements one after another. */
export function toNodeConnection(engine: Engine, connection: Connection, node: string): NodeConnection & Settling {
  let previous: Promise<unknown> = Promise.resolve();
  return {
    native: connection.native,
    query<R>(sql: string, values?: Values): Promise<QueryResult<R>> {
      const answer = previous.then(() => sendCommand(connection, { sql, values }));
      previous = answer.catch(() => undefined);
      return answer.then((raw) => toResult(engine, raw, node) as QueryResult<R>);
    },
    settled: (): Promise<unknown> => previous,
  };
}

interface Settling {
  /** Resolves after the statements sent so far, also those that the hook did not await. */
  settled(): Promise<unknown>;
}
