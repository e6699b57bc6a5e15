import type { Node } from '../../cluster/node/node.js';
import type { Command } from '../../engines/command.js';
import { sendFlight, sendGuarded } from '../../engines/flight.js';
import type { LeasedConnection } from '../../pool/leased-connection.js';
import type { Call, Work } from '../call.js';
import { mayShareRoundTrip } from '../exchange.js';
import type { Permit } from '../selection/fallback-limiter.js';
import type { Services } from '../services.js';

/** What a caller who keeps a connection has to give back. */
export interface Holding {
  readonly node: Node;
  readonly lease: LeasedConnection;
  /** The node's, when the connection was taken. */
  readonly generation: number;
  readonly permit: Permit | undefined;
}

/** A BEGIN that waits for its transaction's first statement. */
export interface DeferredBegin {
  readonly commands: readonly Command[];
  /** Runs `work` on the held connection, or on another if that one fails. Resolves with the one that took it. */
  run(beginCall: Call, work: Work, held: Holding): Promise<[Holding, unknown]>;
}

/**
 * Only a statement that is safe to repeat goes out with BEGIN. If the connection turns out to be dead, both move to
 * another, as a lone BEGIN would; and if BEGIN fails, nothing that matters has run outside the transaction.
 */
export function mayGoWithBegin(call: Call): boolean {
  const { statement, traits } = call.plan;
  const { holds, setting, leavesSettings } = statement;
  const leavesNothing = holds.length === 0 && !setting && !leavesSettings && !traits.leavesState;
  return mayShareRoundTrip(call) && !call.route.write && traits.repeatable && !traits.redefinable && leavesNothing;
}

/** Sends `commands`, and `statement` in their flight. Its answer is the statement's `Reply`, an error of its own included. */
export function beginWork(
  { commandFor, engine }: Services,
  commands: readonly Command[],
  beginCall: Call,
  statement: Call | undefined,
): Work {
  return (connection, done) => {
    const all = statement ? [...commands, commandFor(statement, beginCall.node as Node)] : commands;
    const send = connection.canPipeline && statement ? sendFlight : sendGuarded;
    send(connection, { before: all.slice(0, -1), command: all.at(-1) as Command }, ({ before, command: reply }) => {
      const failure =
        before.find(({ error }) => error)?.error ?? (!statement || connection.dead ? reply.error : undefined);
      if (failure || !reply.error || engine.dialect !== 'mysql') done(failure, statement && reply);
      // An error carries no status there, and a deadlock has ended the transaction.
      else connection.ask('DO 0').then(() => done(undefined, reply), done);
    });
  };
}
