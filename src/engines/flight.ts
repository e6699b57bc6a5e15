import type { Command, Done } from './command.js';
import type { Connection, Step } from './connection.js';

export interface StepReply {
  readonly error: Error | undefined;
  readonly answer: unknown;
}

export interface Flight {
  readonly before: readonly Step[];
  readonly command: Command;
  readonly after?: string | undefined;
  readonly prepare?: boolean | undefined;
  /** The connection is pipelined already, and stays so. */
  readonly shared?: boolean | undefined;
}

export interface FlightReplies {
  readonly before: readonly StepReply[];
  readonly command: StepReply;
  readonly after: StepReply | undefined;
}

/**
 * Sends statements together, for one round trip. Each runs whatever became of those before it, so the command must be
 * one whose answer can be dropped. Only where `connection.canPipeline`.
 */
export function sendFlight(connection: Connection, flight: Flight, done: (replies: FlightReplies) => void): void {
  const { before, command, after, prepare, shared } = flight;
  const steps = after === undefined ? [...before, command] : [...before, command, after];
  const replies: StepReply[] = [];
  let awaited = steps.length;
  if (!shared) {
    connection.setPipelined(true);
    connection.socket.cork();
  }
  for (const [index, step] of steps.entries()) {
    const onAnswer: Done = (error, answer) => {
      replies[index] = { error, answer };
      if (--awaited > 0) return;
      if (!shared) connection.setPipelined(false);
      const [commandReply, afterReply] = replies.slice(before.length) as [StepReply, StepReply?];
      done({ before: replies.slice(0, before.length), command: commandReply, after: afterReply });
    };
    if (typeof step === 'string') connection.ask(step).then((rows) => onAnswer(undefined, rows), onAnswer);
    else connection.send(step, onAnswer, prepare && step === command);
  }
  // mysql2 writes what it pipelines at the end of this tick.
  if (!shared) process.nextTick(() => connection.socket.uncork());
}

/** The command is run only if all before it have succeeded. One round trip where `connection.guardsInOneFlight`. */
export function sendGuarded(
  connection: Connection,
  { before, command }: Pick<Flight, 'before' | 'command'>,
  done: (replies: FlightReplies) => void,
): void {
  connection.sendAfter(before, command, (error, answer, { answers, failed }) => {
    const replies = before.map((_, index) => ({ error: failed ? error : undefined, answer: answers[index] }));
    done({ before: replies, command: { error, answer }, after: undefined });
  });
}
