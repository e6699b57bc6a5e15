import { awakeMs, nowMs } from '../../base/clock.js';
import type { CallerContext } from '../../base/tracing.js';
import type { Command, Done } from '../../engines/command.js';
import type { Connection } from '../../engines/connection.js';
import type { SettingList } from '../../engines/setting-list.js';
import type { SpeedProfile } from '../../routing/speed-profile.js';
import type { LeasedConnection } from '../leased-connection.js';
import type { SettingSteps } from '../setting-steps.js';
import { WriteBatch } from './write-batch.js';

/** A read that may share a connection. None of these may throw. */
export interface PipelinedRead {
  readonly profile: SpeedProfile;
  /** Nobody waits for its answer any more. */
  readonly abandoned: boolean;
  readonly settings: SettingList;
  /** What is sent for it belongs to this context, whoever sends it. */
  readonly caller: CallerContext;
  /** What this connection needs to have those settings; undefined if that takes a reset. */
  settingSteps(connection: Connection): SettingSteps | undefined;
  /** False if it turns this connection down, and so has ended. */
  accepts(connection: Connection): boolean;
  /** Returns whether it was sent as a prepared statement. */
  sendOn(connection: Connection, done: Done, mayPrepare: boolean): boolean;
  onAnswer(connection: Connection, error: Error | undefined, answer: unknown, atMs: number): void;
  /** It is stuck behind a slow read, or its settings were not made, and should run by itself. */
  reissue(): void;
  refuse(error: Error): void;
}

interface InFlightRead {
  /** Undefined once it was reissued. */
  read: PipelinedRead | undefined;
  readonly profile: SpeedProfile;
  /** How many setting steps were sent before it. */
  readonly afterSteps: number;
  prepared: boolean;
}

export interface PipelinedConnectionHost {
  roundTripMs(): number;
  onReadEnded(pipelined: PipelinedConnection): void;
}

/**
 * One leased connection with several reads in flight. Settings change between them as their callers need, and no read's
 * answer is used unless every change before it is known to have been made.
 */
export class PipelinedConnection {
  readonly #lease: LeasedConnection;
  readonly #host: PipelinedConnectionHost;
  readonly #inFlight: InFlightRead[] = [];
  readonly #batch: WriteBatch;
  /** It takes no more reads, and goes back to the pool after its last. */
  #closing = false;
  /** When the read at the front began to be served, or the last one was answered. */
  #quietSinceAwakeMs = awakeMs();
  #serviceMs = 0;
  #preparedInFlight = 0;
  #stepsSent = 0;
  /** Up to the first that fails. An error is reported late, so a step that has not reported has failed too. */
  #stepsMade = 0;

  constructor(lease: LeasedConnection, host: PipelinedConnectionHost) {
    this.#lease = lease;
    this.#host = host;
    this.#batch = new WriteBatch(lease.connection.socket, () => this.#inFlight.length);
    lease.connection.setPipelined(true);
  }

  get depth(): number {
    return this.#inFlight.length;
  }

  /** How long a read that is sent now can expect to wait. */
  get backlogMs(): number {
    return this.#inFlight.length * this.#serviceMs;
  }

  get quietMs(): number {
    return awakeMs() - this.#quietSinceAwakeMs;
  }

  get open(): boolean {
    return !this.#closing && !this.#lease.retired;
  }

  /** What must go ahead of the read; undefined if it cannot run here now. */
  stepsFor(read: PipelinedRead): SettingSteps | undefined {
    const steps = read.settingSteps(this.#lease.connection);
    if (!steps || steps.commands.length === 0) return steps;
    // A stale prepared statement is sent again at the back, where it would meet another caller's settings.
    return steps.shareFlight && this.#preparedInFlight === 0 ? steps : undefined;
  }

  add(read: PipelinedRead, { commands }: SettingSteps): void {
    const { connection } = this.#lease;
    if (!read.accepts(connection)) return;
    this.#batch.add();
    for (const command of commands) read.caller.runInAsyncScope(this.#sendStep, this, command);
    connection.settings = read.settings;
    const sent: InFlightRead = { read, profile: read.profile, afterSteps: this.#stepsSent, prepared: false };
    if (this.#inFlight.push(sent) === 1) this.#quietSinceAwakeMs = awakeMs();
    this.#lease.begin();
    sent.prepared = read.sendOn(
      connection,
      (error, answer) => this.#answer(sent, error, answer),
      sent.afterSteps === 0,
    );
    if (sent.prepared) this.#preparedInFlight++;
  }

  /** It takes no more reads. */
  drain(): void {
    this.#closing = true;
  }

  /** Frees the reads behind a slow one, and stops that one too if nobody waits for it. */
  unblock(): void {
    this.#closing = true;
    for (const sent of this.#inFlight.slice(1)) {
      const { read } = sent;
      sent.read = undefined;
      if (read && !read.abandoned) read.reissue();
    }
    if (this.#inFlight[0]?.read?.abandoned !== false) void this.#lease.cancel();
  }

  /** Only when it is empty. */
  end(): void {
    this.#closing = true;
    this.#batch.flush();
    if (this.#stepsMade < this.#stepsSent) this.#lease.connection.settings = undefined;
    this.#lease.connection.setPipelined(false);
    void this.#lease.release();
  }

  #sendStep(command: Command): void {
    const { connection } = this.#lease;
    const index = this.#stepsSent++;
    void connection.afterSetting('');
    connection.send(command, (error) => {
      if (error) this.#closing = true;
      else if (this.#stepsMade === index) this.#stepsMade++;
    });
  }

  #answer(sent: InFlightRead, error: Error | undefined, answer: unknown): void {
    // An error, or a statement sent again, can arrive out of turn.
    if (this.#inFlight[0] === sent) this.#inFlight.shift();
    else this.#inFlight.splice(this.#inFlight.indexOf(sent), 1);
    const { connection } = this.#lease;
    const atMs = nowMs();
    const servedMs = awakeMs(atMs) - this.#quietSinceAwakeMs;
    this.#quietSinceAwakeMs += servedMs;
    this.#serviceMs += (servedMs - this.#serviceMs) / 128;
    this.#lease.end();
    // Only a read that has proved slow can outlast its connection for long.
    if (connection.dead && this.#closing) this.#lease.cancelOrphan();
    if (!connection.dead) sent.profile.record(servedMs - this.#host.roundTripMs(), atMs);
    if (sent.prepared) this.#preparedInFlight--;
    if (sent.afterSteps <= this.#stepsMade || (error && connection.dead))
      sent.read?.onAnswer(connection, error, answer, atMs);
    else {
      this.#closing = true;
      if (sent.read && !sent.read.abandoned) sent.read.reissue();
    }
    this.#batch.review();
    this.#host.onReadEnded(this);
  }
}
