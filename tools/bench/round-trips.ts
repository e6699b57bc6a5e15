import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Server, type Socket } from 'node:net';
import { LOOPBACK } from '../servers/host/ports.js';
import type { ClusterConfig } from '../servers/index.js';

/** Lets the client finish a flight that it writes in several pieces before the first answer overtakes it. */
const HOLD_ANSWERS_MS = 3;
const DEFAULT_RUNS = 9;

/**
 * Relays to the servers, and counts how many round trips a piece of work waits for, one after another, on whichever
 * connections and nodes. Statements that go out together count once, and an answer that nobody waits for does not count.
 *
 * It is a logical clock: a request is one step later than the latest answer that its sender can have seen. So no load on
 * the machine can lower a count. Traffic that is not the work's, such as a probe, can raise one; hence the least of
 * several runs.
 */
export class RoundTripCounter {
  readonly #listeners: Server[] = [];
  readonly #sockets = new Set<Socket>();
  #latestAnswer = 0;
  #latestRequest = 0;

  /** Gives a port that leads to `targetPort`. */
  async relay(targetPort: number): Promise<number> {
    const listener = createServer({ noDelay: true }, (client) => this.#accept(client, targetPort));
    this.#listeners.push(listener);
    await once(listener.listen(0, LOOPBACK), 'listening');
    return (listener.address() as AddressInfo).port;
  }

  /** The same options, with a relay before each node. */
  async relayAll<Config extends Pick<ClusterConfig, 'replication'>>(config: Config): Promise<Config> {
    const { write, read } = config.replication;
    const relayed = async (node: typeof write) => ({ ...node, port: await this.relay(node.port) });
    return { ...config, replication: { write: await relayed(write), read: await Promise.all(read.map(relayed)) } };
  }

  /** The least of several runs, which also leaves out connecting and whatever else happens only at first. */
  async count(work: (run: number) => Promise<unknown>, runs = DEFAULT_RUNS): Promise<number> {
    const counts: number[] = [];
    for (let run = 0; run < runs; run++) counts.push(await this.countOnce(() => work(run)));
    return Math.min(...counts);
  }

  async countOnce(work: () => Promise<unknown>): Promise<number> {
    // Answers to earlier requests may still be on their way, and must not count.
    const start = this.#latestRequest;
    this.#latestAnswer = start;
    await work();
    return this.#latestAnswer - start;
  }

  close(): void {
    for (const listener of this.#listeners) listener.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  #accept(client: Socket, targetPort: number): void {
    const target = connect({ host: LOOPBACK, port: targetPort, noDelay: true });
    let step = 0;
    const noteRequest = () => {
      step = this.#latestAnswer + 1;
      this.#latestRequest = Math.max(this.#latestRequest, step);
    };
    // A MySQL server answers the connect itself, with its greeting.
    noteRequest();
    client.on('data', (bytes) => {
      noteRequest();
      target.write(bytes);
    });
    target.on('data', (bytes) => {
      const answered = step;
      setTimeout(() => {
        this.#latestAnswer = Math.max(this.#latestAnswer, answered);
        client.write(bytes);
      }, HOLD_ANSWERS_MS);
    });
    client.on('close', () => target.end());
    target.on('close', () => setTimeout(() => client.end(), HOLD_ANSWERS_MS));
    for (const socket of [client, target]) {
      this.#sockets.add(socket);
      // Its `close` follows, and ends the other side.
      socket.on('error', () => {}).on('close', () => this.#sockets.delete(socket));
    }
  }
}
