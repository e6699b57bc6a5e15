import { nowMs } from '../base/clock.js';
import { SessionPart } from './session-part.js';
import { WriteTracker } from './write-tracker.js';

/** The writes to one database that count beyond the session that made them. */
export class InstanceWrites {
  /** For calls outside any session. They see every write of this process. */
  readonly part: SessionPart;
  /** Made outside any session. `db.session` starts with them, as a script expects; a request does not. */
  readonly sessionless: WriteTracker;
  /** Nothing says whom they concern, so every session starts with them. */
  readonly shared: WriteTracker;
  /** Counts the writes that running sessions must take in too. */
  heardCount = 0;

  constructor(stickyMs: number) {
    this.sessionless = new WriteTracker(stickyMs, false);
    this.shared = new WriteTracker(stickyMs, false);
    this.part = new SessionPart(stickyMs, false, {
      wrote: (node, atMs, found) => {
        this.part.noteWrite(node, atMs, found);
        this.sessionless.recordWrite(node, atMs, found);
      },
    });
  }

  /** Someone else has committed on `node` and told this process, as by a NOTIFY. Any caller may act on that. */
  heardOfWrite(node: string, atMs: number = nowMs()): void {
    this.part.noteWrite(node, atMs);
    this.shared.recordWrite(node, atMs);
    this.heardCount++;
  }
}
