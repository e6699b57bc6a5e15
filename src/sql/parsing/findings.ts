import type { Access, HoldChange, HoldKind, Statement, TransactionControl } from '../statement.js';

const NONE: readonly never[] = Object.freeze([]);
const MAX_LINEAR_SEARCH: number = 16;

/** Distinct names in order of appearance. Most lists are empty or short, and then cost no Set. */
class NameList {
  names: readonly string[] = NONE;
  private index: Set<string> | undefined = undefined;

  add(name: string): void {
    if (this.names === NONE) this.names = [name];
    else if (!(this.index?.has(name) ?? this.names.includes(name))) {
      (this.names as string[]).push(name);
      if (this.index) this.index.add(name);
      else if (this.names.length > MAX_LINEAR_SEARCH) this.index = new Set(this.names);
    }
  }
}

export function isStronger(access: Access, than: Access): boolean {
  return access !== than && (access === 'write' || than === 'read');
}

/** What the readers of statements have found in a text so far. */
export class Findings {
  readonly tables: NameList = new NameList();
  readonly functions: NameList = new NameList();
  statements: number = 0;
  /** How many of the statements do nothing but change settings. */
  settingStatements: number = 0;
  preparable: boolean = false;
  /** Set while reading a statement that is planned or stored but not run. */
  notExecuted: boolean = false;
  /** The result may differ between two runs, for another cause than a setting. */
  varies: boolean = false;
  readsSettings: boolean = false;
  readsOwnSettings: boolean = false;
  /** The number of the first statement that can insert a row, and so generate an id. */
  firstGenerator: number = Number.POSITIVE_INFINITY;
  advancesSequence: boolean = false;
  expectsLookBack: boolean = false;
  changesSchema: boolean = false;
  procedure: string | undefined = undefined;
  runsBlock: boolean = false;
  readsStatistics: boolean = false;
  /** That of the latest transaction-control statement. */
  lastControl: TransactionControl | undefined = undefined;
  /** The transaction that the text has begun, or configured for MySQL to begin, and not yet ended. */
  pendingTransaction: Extract<TransactionControl, { verb: 'begin' | 'configure' }> | undefined = undefined;
  private access: Access = 'read';
  private reason: string | undefined = undefined;
  private holds: HoldChange[] | undefined = undefined;
  private looksBack: string | undefined = undefined;
  private settings: NameList | undefined = undefined;
  /** Those that no later statement of the text has put back. */
  private changedSettings: Set<string | undefined> | undefined = undefined;
  private setsUnknownName: boolean = false;

  get writes(): boolean {
    return this.access === 'write';
  }

  /** The first reason for the strongest access is kept. */
  require(access: Access, reason: string): void {
    const needed = this.notExecuted && access === 'write' ? 'primary-read' : access;
    if (isStronger(needed, this.access)) {
      this.access = needed;
      this.reason = reason;
    } else this.reason ??= reason;
  }

  hold(kind: HoldKind, action: HoldChange['action'], name: string = ''): void {
    if (this.notExecuted) return;
    this.holds ??= [];
    if (kind !== 'variable' || this.holds.at(-1)?.kind !== kind) this.holds.push({ kind, action, name });
  }

  assignVariable(): void {
    this.require('primary-read', 'user variable');
    this.hold('variable', 'take');
  }

  /** `name` is undefined when the text does not show it. */
  changeSetting(name: string | undefined, reason: string, toDefault: boolean = false): void {
    this.require('primary-read', reason);
    if (this.notExecuted) return;
    this.settings ??= new NameList();
    if (name === undefined) this.setsUnknownName = true;
    else this.settings.add(name);
    this.changedSettings ??= new Set();
    if (!toDefault || !this.changedSettings.delete(name)) this.changedSettings.add(name);
  }

  noteStatistics(): void {
    this.varies = true;
    this.readsStatistics = true;
  }

  noteGenerator(): void {
    if (!this.notExecuted) this.firstGenerator = Math.min(this.firstGenerator, this.statements);
  }

  /** `answered` says that this text holds the statement that the question is about. */
  lookBack(question: string, answered: boolean): void {
    this.require('primary-read', question);
    this.varies = true;
    if (!answered && !this.notExecuted) this.looksBack ??= question;
  }

  /** Runs `read` on a statement that the server only plans or stores. */
  withoutExecuting(read: () => void): void {
    const before = this.notExecuted;
    this.notExecuted = true;
    read();
    this.notExecuted = before;
  }

  toStatement(mysql: boolean): Statement {
    const { access, settings, pendingTransaction } = this;
    const single = this.statements === 1;
    const replayable =
      settings !== undefined &&
      this.settingStatements === this.statements &&
      access !== 'write' &&
      !this.varies &&
      this.holds === undefined &&
      this.tables.names.length === 0;
    const leftOpen = pendingTransaction?.verb === 'begin' ? pendingTransaction : undefined;
    const configuresNext = mysql && !single && pendingTransaction?.verb === 'configure';
    return {
      access,
      reason: this.reason ?? 'SELECT',
      single,
      preparable: single && this.preparable,
      tables: this.tables.names,
      functions: this.functions.names,
      deterministic: access === 'read' && !this.varies && !this.readsSettings,
      control: single ? this.lastControl : leftOpen,
      holds: this.holds ?? NONE,
      setting: replayable
        ? { names: this.setsUnknownName ? undefined : settings.names, relative: this.readsOwnSettings }
        : undefined,
      leavesSettings: (settings !== undefined && !replayable) || configuresNext,
      restoresSettings: this.changedSettings?.size === 0 && !configuresNext,
      looksBack: this.looksBack,
      expectsLookBack: this.expectsLookBack,
      changesSchema: this.changesSchema,
      procedure: this.procedure,
      runsBlock: this.runsBlock,
      readsStatistics: this.readsStatistics,
    };
  }
}
