import { withDeadline } from '../../base/deadlines.js';
import { describeError, hasCode } from '../../base/errors.js';
import type { Node } from '../../cluster/node/node.js';
import type { Core } from '../../database/core.js';
import type { Connection } from '../../engines/connection.js';
import type { Report } from '../../engines/report.js';
import { checkTable } from '../../execution/commit-log/commit-table.js';
import { connectionFault, NO_QUORUM } from './check-connection.js';
import type { Fault } from './finding.js';
import { askMySqlFacts, lacksQuorum } from './mysql-facts.js';
import { askPostgresFacts } from './postgres-facts.js';
import type { ServerFacts } from './server-facts.js';

/** An address may lead to several servers. The search ends when this many connections in a row find no other. */
const REPEATS_TO_END_SEARCH = 4;
const MAX_CONNECTIONS_PER_ADDRESS = 40;

/** A server behind a node's address that has answered the doctor's questions. */
export interface Examined {
  readonly node: Node;
  readonly report: Report;
  readonly facts: ServerFacts;
  readonly behindPooler: boolean;
  /** Why `failover.commitLog` cannot be used there. */
  readonly commitLogProblem: string | undefined;
}

/** Every server that new connections to the node's address reach, and then the failure that ended the search. */
export async function examineAddress(node: Node, core: Core): Promise<(Examined | Fault)[]> {
  const seen = new Set<string>();
  const results: (Examined | Fault)[] = [];
  const questionNew = async (connection: Connection): Promise<Examined | Fault | undefined> => {
    if (seen.has(connection.serverId)) return undefined;
    seen.add(connection.serverId);
    return question(connection, node, core);
  };
  for (let count = 0, repeats = 0; repeats < REPEATS_TO_END_SEARCH && count < MAX_CONNECTIONS_PER_ADDRESS; count++) {
    const result = await onConnection(node, core, questionNew);
    repeats = result ? 0 : repeats + 1;
    // The server may still be counting the connection that was just closed.
    if (count > 0 && result && 'code' in result && result.code === 'connections-exhausted') break;
    if (result) results.push(result);
    if (result && 'code' in result) break;
  }
  return results;
}

/** The connection is its own, and its failure is told apart more finely than a probe's. */
async function onConnection<T>(
  node: Node,
  core: Core,
  ask: (connection: Connection) => Promise<T>,
): Promise<T | Fault> {
  const { timeoutMs } = core.settings.health;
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

async function question(connection: Connection, node: Node, core: Core): Promise<Examined | Fault> {
  const isPostgres = core.engine.dialect === 'postgres';
  if (!isPostgres && (await lacksQuorum(connection))) return NO_QUORUM;
  const report = await core.engine.inspect(connection).probe();
  const facts = await (isPostgres ? askPostgresFacts : askMySqlFacts)(connection, report);
  const commitLogProblem = node.isPrimary && report.writable ? await whyNoCommitLog(connection, core) : undefined;
  return { node, report, facts, behindPooler: connection.backendId === undefined, commitLogProblem };
}

async function whyNoCommitLog(connection: Connection, { engine, settings }: Core): Promise<string | undefined> {
  const { commitLog } = settings.failover;
  try {
    if (commitLog) await checkTable(connection, engine.dialect, commitLog);
    return undefined;
  } catch (error) {
    if (connection.dead) throw error;
    // The library's own message ends with the remedy, which a finding gives apart.
    return describeError(hasCode(error, 'INVALID_CONFIG') ? ((error as Error).cause ?? error) : error);
  }
}

export function checkCommitLog({ commitLogProblem }: Examined): Fault | undefined {
  if (commitLogProblem === undefined) return undefined;
  return {
    code: 'commit-log-unusable',
    problem: `The table of failover.commitLog cannot be used: ${commitLogProblem}`,
    remedy: 'Create it with db.setUpCommitLog(), and grant this login SELECT, INSERT, UPDATE and DELETE on it.',
  };
}

/** It answers the doctor, yet an app would keep it out of rotation. */
export function checkProbe({ node }: Examined): Fault | undefined {
  const { failure } = node.health;
  if (!failure) return undefined;
  const remedy = 'If health.check is set, see why it fails there. Otherwise the node is flapping, or slow to answer.';
  return { code: 'check-failed', problem: `Its probe fails: ${describeError(failure.error)}`, remedy };
}
