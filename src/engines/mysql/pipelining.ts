import type { NativeClient } from './wire.js';

const STATUS_AUTOCOMMIT = 2;

interface PipeliningRules {
  serverStatus: number;
  _isSessionNeutral?(command: unknown): boolean;
  _acceptsPipelinedCommands?(): boolean;
}

/**
 * mysql2 writes nothing behind SET, BEGIN or COMMIT, as it cannot know what depends on them. We turn its pipelining on
 * only for statements of which we do know. A version without these two methods sends them one by one, which is as right.
 */
export function pipelineWhateverIsSent(client: NativeClient): void {
  const rules = client as unknown as PipeliningRules;
  const accepts = rules._acceptsPipelinedCommands;
  if (!accepts || !rules._isSessionNeutral) return;
  rules._isSessionNeutral = (): boolean => true;
  rules._acceptsPipelinedCommands = (): boolean => {
    const { serverStatus } = rules;
    rules.serverStatus = STATUS_AUTOCOMMIT;
    const accepted = accepts.call(client);
    rules.serverStatus = serverStatus;
    return accepted;
  };
}
