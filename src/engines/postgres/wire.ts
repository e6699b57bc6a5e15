import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import type { Client } from 'pg';

/** pg's protocol connection, which custom queries are handed. Its typings leave these members out. */
export interface Wire extends EventEmitter {
  readonly stream: Socket;
  parsedStatements: Record<string, string>;
  submittedNamedStatements?: Record<string, string>;
  connect(portOrPath: number | string, host?: string): void;
  requestSsl(): void;
  cancel(processId: number, secretKey: number): void;
  query(text: string): void;
  parse(statement: { text: string }): void;
  bind(portal: { statement?: string | undefined }): void;
  describe(target: { type: 'S' | 'P'; name: string }): void;
  close(target: { type: 'S' | 'P'; name: string }): void;
  execute(request: { portal: string; rows: number }): void;
  flush(): void;
  sync(): void;
}

export type NativeClient = Omit<Client, 'connection' | 'pipeline'> & {
  readonly connection: Wire;
  readonly processID: number;
  readonly secretKey: number;
  readonly readyForQuery: boolean;
  readonly sslNegotiation?: string;
  /** The parsers that `setTypeParser` has installed. */
  readonly _types: { text: object; binary: object };
  getStartupConf(): Record<string, string>;
  /** Missing in a pg that cannot pipeline. */
  pipeline?: boolean;
};
