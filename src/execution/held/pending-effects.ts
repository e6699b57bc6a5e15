import type { SessionSetting } from '../../engines/setting-list.js';
import type { SessionPart, SettingOwner } from '../../session/session-part.js';
import type { TransactionControl } from '../../sql/statement.js';

type PendingChange =
  { readonly savepoint: string } | { readonly owner: SettingOwner; readonly setting: SessionSetting };

/** What an open transaction has done that others must hear of only if it commits. */
export class PendingEffects {
  readonly writers: Set<SessionPart> = new Set();
  changedSchema = false;
  #entries: PendingChange[] = [];

  addSetting(owner: SettingOwner, setting: SessionSetting): void {
    this.#entries.push({ owner, setting });
  }

  /** Follows savepoints, since rolling back to one undoes the settings made after it. */
  follow(control: TransactionControl): void {
    if (!('savepoint' in control)) return;
    const { verb, savepoint } = control;
    const index = this.#entries.findLastIndex((entry) => 'savepoint' in entry && entry.savepoint === savepoint);
    if (verb === 'savepoint') this.#entries.push({ savepoint });
    else if (index >= 0 && verb === 'rollback-to') this.#entries.length = index + 1;
    else if (index >= 0) this.#entries.push(...this.#entries.splice(index).filter((entry) => 'owner' in entry));
  }

  commitSettings(): void {
    for (const entry of this.#entries) if ('owner' in entry) entry.owner.addSetting(entry.setting);
  }
}
