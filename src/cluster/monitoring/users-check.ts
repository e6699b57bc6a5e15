import { withDeadline } from '../../base/deadlines.js';
import { toError } from '../../base/errors.js';
import type { Engine } from '../../engines/engine.js';
import { toNodeConnection } from '../../engines/open-connection.js';
import type { HealthCheck, NodeInfo } from '../../engines/query-result.js';
import type { ProbeConnection } from './probe-connection.js';

export interface FailedCheck {
  readonly error: Error;
  readonly timedOut: boolean;
}

/** Runs `health.check`. Undefined if it passes. */
export function runUsersCheck(
  check: HealthCheck,
  on: ProbeConnection,
  engine: Engine,
  node: NodeInfo,
  timeoutMs: number,
): Promise<FailedCheck | undefined> {
  const run = async (): Promise<Error | undefined> => {
    const hookConnection = toNodeConnection(engine, on.connection, node.name);
    const verdict = await check(hookConnection, node);
    await hookConnection.settled();
    return verdict === false ? new Error('health.check returned false') : undefined;
  };
  const checked = on
    .inTurn(run)
    .catch(toError)
    .then((error) => error && { error, timedOut: false });
  return withDeadline(checked, timeoutMs, () => {
    const error = new Error(`health.check did not finish within ${timeoutMs} ms (health.timeoutMs)`);
    on.connection.destroy(error);
    return { error, timedOut: true };
  });
}
