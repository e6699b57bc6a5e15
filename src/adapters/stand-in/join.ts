import { ignore } from '../../base/deadlines.js';
import { processWide } from '../../base/process-wide.js';
import { invalidArgument } from '../../database/arguments.js';
import type { Core } from '../../database/core.js';
import type { TransactionFrame } from '../../database/frame.js';
import type { Scope } from '../../database/scope.js';
import { type ClientIdentity, checkJoins, createCall } from '../../database/statements.js';
import type { Command } from '../../engines/command.js';
import { SettingList } from '../../engines/setting-list.js';
import type { Call } from '../../execution/call.js';
import type { Request } from './request.js';

/** Replayed settings are not to be recorded again, for the client or the session. */
const NOBODY: ClientIdentity = { settings: SettingList.EMPTY, variant: undefined, addSetting: ignore };

const replayed = processWide('stand-in replayed settings', () => new WeakMap<TransactionFrame, SettingList>());

/** Runs a client's call on the connection of the enclosing `transaction` or `withConnection`, after the client's settings. */
export async function joinFrame(
  core: Core,
  scope: Scope,
  frame: TransactionFrame,
  { settings, variant }: ClientIdentity,
  call: Call,
  { streaming, work, workIfUnpinned }: Request,
): Promise<unknown> {
  checkJoins(core, frame, call);
  if (variant) {
    const names = Object.keys(variant.driverOptions).join(', ');
    throw invalidArgument(
      `This client cannot join db.transaction() or db.withConnection(), whose connection lacks its options: ${names}. Give the database the same driverOptions, or use the ORM's own transaction`,
    );
  }
  const replay = (command: Command): Promise<unknown> =>
    frame.held.run(createCall(core, scope, command, undefined, NOBODY));
  const missing = settings.missingFrom(replayed.get(frame)) ?? settings.entries;
  for (const { command } of missing) await replay(command);
  if (missing.length > 0) replayed.set(frame, settings);
  return frame.held.run(call, streaming?.work ?? work ?? workIfUnpinned, streaming);
}
