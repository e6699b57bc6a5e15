import { createHash } from 'node:crypto';

/** No query waits for a connect, so it gets the time that a distant Redis with TLS needs. */
export const CONNECT_TIMEOUT_MS = 2000;

/** What is used of an ioredis client. Standalone, Sentinel and Cluster clients have it, in versions 5 and 6. */
export interface Client {
  readonly status: string;
  connect(): Promise<unknown>;
  defineCommand(name: string, definition: { lua: string; numberOfKeys: number }): void;
}

/** Where the link gets its client. */
export interface ClientSource {
  /** Settles within `CONNECT_TIMEOUT_MS`. The client may still not be ready. */
  open(): Promise<Client>;
  /** Gives up the connection, if it is ours to give up. */
  drop(): Promise<void>;
}

/** It answers with a list of strings, which every protocol and reply mapping leaves alone. */
export interface Script {
  readonly name: string;
  readonly lua: string;
  readonly numberOfKeys: number;
}

/** Named by its text, so that two versions of this library can share a client. */
export function defineScript(numberOfKeys: number, lua: string): Script {
  return { name: `replicatedDb${createHash('sha256').update(lua).digest('hex').slice(0, 12)}`, lua, numberOfKeys };
}

/** Unlike `eval`, a defined command has its key first, which is where a Cluster's auto-pipelining looks for it. */
export async function runScript(client: Client, script: Script, keysAndArgs: readonly string[]): Promise<string[]> {
  const { name, lua, numberOfKeys } = script;
  if (!(name in client)) client.defineCommand(name, { lua, numberOfKeys });
  return Reflect.apply(Reflect.get(client, name), client, keysAndArgs);
}
