import { nowMs } from '../../base/clock.js';
import { ignore } from '../../base/deadlines.js';
import { formatMark, type Mark, type MarkStore, mergeMarks, parseMark } from '../../session/mark.js';
import { MemoryMarkStore } from '../../session/memory-mark-store.js';
import { ANSWER_TIMEOUT_MS, DOUBT_MS } from '../time-limits.js';
import { defineScript, type Script } from './client.js';
import type { RedisKeys } from './keys.js';
import type { RedisLink } from './link.js';

const MIN_MERGE_ATTEMPTS = 3;

// Whatever cannot be a mark reads as "?", so that it can be compared and replaced like one.
const READ_MARK = `local function read(key)
  local text = redis.pcall('GET', key)
  if not text then return '' end
  return type(text) == 'string' and #text < 1000 and text:match('^[%w._-]+$') or '?'
end`;

const LOAD: Script = defineScript(
  3,
  `${READ_MARK}
local epoch = redis.pcall('HGET', KEYS[3], 'epoch')
return { read(KEYS[1]), read(KEYS[2]), type(epoch) == 'string' and epoch or '' }`,
);

const SWAP: Script = defineScript(
  1,
  `${READ_MARK}
local stored = read(KEYS[1])
if stored ~= ARGV[1] then return { stored } end
redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3])
return {}`,
);

/**
 * The marks of ids, in Redis and in this process. Saves that Redis has missed or lost are not queued: one mark covers
 * all that this process has saved, and is then stored under the `missed` key, which counts for every id.
 */
export class RedisMarkStore implements MarkStore {
  readonly #link: RedisLink;
  readonly #keys: RedisKeys;
  readonly #expiryMs: number;
  readonly #whenTried: () => Promise<void>;
  readonly #memory = new MemoryMarkStore();
  #allSaved: Mark | undefined;
  #owed = false;
  #epoch: string | undefined;
  #gapAtMs = Number.NEGATIVE_INFINITY;

  /** `whenTried` resolves once Redis has had a short time for its first answer. */
  constructor(link: RedisLink, keys: RedisKeys, expiryMs: number, whenTried: () => Promise<void>) {
    this.#link = link;
    this.#keys = keys;
    this.#expiryMs = expiryMs;
    this.#whenTried = whenTried;
  }

  /** Whether Redis may lack a mark that was saved here. */
  get unshared(): boolean {
    return this.#owed;
  }

  async load(id: string): Promise<Mark | undefined> {
    await this.#whenTried();
    const { session, missed, fleet } = this.#keys;
    const [ownText = '', missedText = '', epoch] = await this.#link.run(LOAD, [session(id), missed, fleet]);
    const stored = parseMark(ownText);
    if (ownText && !stored) throw new Error('Redis holds something else than a mark for this id');
    const own = combine(stored, await this.#memory.load(id));
    const forAll = parseMark(missedText);
    const damaged = missedText !== '' && !forAll;
    if (damaged) this.#owe(unplacedMark());
    const inDoubt = damaged || epoch !== this.#epoch || nowMs() < this.#gapAtMs + DOUBT_MS;
    const mark = inDoubt ? unplacedMark() : combine(own, forAll);
    return mark && { ...mark, pinned: own?.pinned === true };
  }

  async save(id: string, mark: Mark): Promise<void> {
    await this.#memory.save(id, mark);
    this.#allSaved = combine(this.#allSaved, mark);
    await this.#whenTried();
    // With the process's own merge, sessions of one id that end together settle on one value instead of taking turns.
    const latest = async (): Promise<Mark> => (await this.#memory.load(id)) ?? mark;
    if (!(await this.#merge(this.#keys.session(id), latest))) this.#owed = true;
  }

  /** After each answered heartbeat. Never rejects. */
  async makeUp(epoch: string): Promise<void> {
    const flushed = this.#epoch !== undefined && epoch !== this.#epoch;
    this.#epoch = epoch;
    // Even marks that were stored may be gone after an outage: a Redis replica that took over need not have them.
    if (flushed || this.#link.recoveredAtMs > this.#gapAtMs) {
      this.#gapAtMs = nowMs();
      this.#owed = true;
    }
    if (!this.#owed) return;
    this.#owed = false;
    const mark = this.#allSaved;
    if (!mark || Date.now() > mark.writtenAtEpochMs + this.#expiryMs) return;
    if (!(await this.#merge(this.#keys.missed, async () => ({ ...mark, pinned: false })))) this.#owed = true;
  }

  #owe(mark: Mark): void {
    this.#allSaved = combine(this.#allSaved, mark);
    this.#owed = true;
  }

  /** Compare-and-set, so that the rules for merging positions are not written again in Lua. */
  async #merge(key: string, latest: () => Promise<Mark>): Promise<boolean> {
    const deadlineAtMs = nowMs() + ANSWER_TIMEOUT_MS;
    let expected = '';
    for (let attempt = 0; attempt < MIN_MERGE_ATTEMPTS || nowMs() < deadlineAtMs; attempt++) {
      const merged = formatMark(combine(parseMark(expected), await latest()) as Mark);
      if (merged === expected) return true;
      const reply = await this.#link.run(SWAP, [key, expected, merged, String(this.#expiryMs)]).catch(ignore);
      if (!reply) return false;
      if (reply[0] === undefined) return true;
      expected = reply[0];
    }
    return false;
  }
}

function combine(a: Mark | undefined, b: Mark | undefined): Mark | undefined {
  return a && b ? mergeMarks(a, b) : (a ?? b);
}

/** Stands for any write so far: its reader takes the primary's position of the moment. */
function unplacedMark(): Mark {
  return { position: undefined, writtenAtEpochMs: Date.now(), pinned: false };
}
