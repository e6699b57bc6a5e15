import { configFromEnv } from '../../config/env/config-from-env.js';
import { describesDatabase } from '../../config/env/other-names.js';
import { type Env, type Variable, variablesOf } from '../../config/env/variables.js';
import type { ReplicatedDatabaseOptions } from '../../config/options/options.js';
import type { Settings } from '../../config/settings.js';
import type { Invocation } from '../arguments.js';
import { warn } from '../terminal.js';
import { UsageError } from '../usage-error.js';
import { readConfigFile } from './config-file.js';
import { resolveDeployment } from './deployment.js';
import { readEnvFile } from './env-file.js';

/** Undefined when nothing at all is set. */
export async function loadOptions(invocation: Invocation): Promise<ReplicatedDatabaseOptions | undefined> {
  const { config, prefix } = invocation;
  await loadEnvFiles(invocation);
  if (config) return readConfigFile(config);
  return settingsIn(process.env, invocation).length > 0 ? configFromEnv(process.env, { prefix }) : undefined;
}

export async function loadDeployment(invocation: Invocation): Promise<Settings[]> {
  const options = await loadOptions(invocation);
  if (options) return resolveDeployment(options);
  const places = ['the environment', ...invocation.envFiles].join(' or ');
  const prefix = prefixOf(invocation);
  throw new UsageError(
    `No settings were found in ${places}. Set ${prefix}DATABASE_URL or ${prefix}DB_HOST, or name a file with --env-file or --config.`,
  );
}

/** Into `process.env`, where a configuration module and the drivers look too. As in Node, what is set there wins. */
async function loadEnvFiles(invocation: Invocation): Promise<void> {
  const files = await Promise.all(invocation.envFiles.map(readEnvFile));
  const variables = Object.fromEntries(files.flatMap((file) => [...file]));
  for (const [name, value] of Object.entries(variables)) process.env[name] ??= value;
  for (const { name } of settingsIn(variables, invocation)) {
    if (process.env[name] !== variables[name]) warn(`${name} is set in the environment, which wins over the file.`);
  }
}

function settingsIn(env: Env, invocation: Invocation): Variable[] {
  return variablesOf(env, prefixOf(invocation)).filter(({ bareName }) => describesDatabase(bareName));
}

function prefixOf({ prefix }: Invocation): string {
  return prefix?.replace(/_?$/, '_') ?? '';
}
