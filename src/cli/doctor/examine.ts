import { withDeadline } from '../../base/deadlines.js';
import { describeError } from '../../base/errors.js';
import type { Node } from '../../cluster/node/node.js';
import type { Core } from '../../database/core.js';
import type { Connection } from '../../engines/connection.js';
import type { Report } from '../../engines/report.js';
import { connectionFault } from './check-connection.js';
import type { Fault } from './finding.js';
import { askMySqlFacts } from './mysql-facts.js';
import { askPostgresFacts } from './postgres-facts.js';
import type { ServerFacts } from './server-facts.js';

/** A node that has answered the doctor's questions. */
export interface Examined {
  readonly node: Node;
  readonly report: Report;
  readonly facts: ServerFacts;
}

/** On a connection of its own, whose failure is told apart more finely than a probe's. */
export async function examine(node: Node, { engine, settings }: Core): Promise<Examined | Fault> {
  const { timeoutMs } = settings.health;
  const askFacts = engine.dialect === 'postgres' ? askPostgresFacts : askMySqlFacts;
  const ask = async (connection: Connection): Promise<Examined> => {
    const report = await engine.inspect(connection).probe();
    return { node, report, facts: await askFacts(connection, report) };
  };
  let connection: Connection | undefined;
  try {
    connection = await node.openBare(new AbortController().signal);
    return await withDeadline(ask(connection), timeoutMs, () => {
      throw Object.assign(new Error(`no answer within ${timeoutMs} ms (health.timeoutMs)`), { code: 'ETIMEDOUT' });
    });
  } catch (error) {
    return connectionFault(error, node.settings.endpoint);
  } finally {
    await connection?.close();
  }
}

/** It answers the doctor, yet an app would keep it out of rotation. */
export function checkProbe({ node }: Examined): Fault | undefined {
  const { failure } = node.health;
  if (!failure) return undefined;
  const remedy = 'If health.check is set, see why it fails there. Otherwise the node is flapping, or slow to answer.';
  return { code: 'check-failed', problem: `Its probe fails: ${describeError(failure.error)}`, remedy };
}
