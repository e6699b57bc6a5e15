import type { Command } from './command.js';
import { type Connection, type GuardedDone, type Step, sendCommand } from './connection.js';

/** `sendAfter` with a round trip for each step. */
export async function sendInTurn(
  connection: Connection,
  before: readonly Step[],
  command: Command,
  done: GuardedDone,
): Promise<void> {
  const answers: unknown[] = [];
  try {
    for (const step of before)
      answers.push(await (typeof step === 'string' ? connection.ask(step) : sendCommand(connection, step)));
  } catch (error) {
    done(error as Error, undefined, { answers, failed: true });
    return;
  }
  connection.send(command, (error, answer) => done(error, answer, { answers, failed: false }));
}
