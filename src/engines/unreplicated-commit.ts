/** A cancel ended a commit's wait for a synchronous standby. Servers report that as a success. */
export class UnreplicatedCommit extends Error {
  override readonly name: string = 'UnreplicatedCommit';

  constructor(cause?: Error) {
    super('it was cancelled while its commit may have been waiting for a synchronous standby', cause && { cause });
  }
}
