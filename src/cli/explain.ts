import { resolveSettings } from '../config/resolving/resolve-settings.js';
import type { Settings } from '../config/settings.js';
import { explain as explainByPlans } from '../database/statements.js';
import { PlanCache } from '../routing/plan-cache.js';
import type { Invocation } from './arguments.js';
import { resolveDeployment } from './settings/deployment.js';
import { loadOptions } from './settings/load-options.js';
import { paint, plain, print, printJson, warn } from './terminal.js';

/** Makes no database, which would load its driver. */
export async function explain(invocation: Invocation): Promise<void> {
  const { sql, dialect, json } = invocation;
  const options = await loadOptions(invocation);
  if (!options && !dialect)
    warn('No settings were found, so this is read as PostgreSQL. For MySQL add --dialect mysql.');
  const settings = resolveDeployment(options ?? { dialect: dialect ?? 'postgres' })[0] as Settings;
  const grammar = dialect ? resolveSettings({ dialect }).dialect : settings.dialect;
  const explanation = explainByPlans({ plans: new PlanCache(grammar, settings.routing) }, sql);
  const { target, group, reason } = explanation;
  if (json) printJson(explanation);
  else print(`${paint('bold', target)}${plain(`${group ? ` of group ${group}` : ''}: ${reason}`)}`);
}
