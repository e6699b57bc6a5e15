import { describeError, hasCode } from '../base/errors.js';
import { InvalidConfigError } from '../config/validation/problems.js';
import { type Invocation, readArguments } from './arguments.js';
import { doctor } from './doctor/doctor.js';
import { explain } from './explain.js';
import { HELP } from './help.js';
import { loadDeployment } from './settings/load-options.js';
import { status, watchStatus } from './status.js';
import { print, printJson, warn } from './terminal.js';
import { UsageError } from './usage-error.js';

const HEALTHY = 0;
const UNHEALTHY = 1;
const BAD_USAGE = 2;

/** Resolves with the exit code. */
export async function main(args: readonly string[]): Promise<number> {
  try {
    return (await run(readArguments(args))) ? HEALTHY : UNHEALTHY;
  } catch (error) {
    const message = describeError(error);
    warn(message);
    if (args.includes('--json')) {
      const problems = error instanceof InvalidConfigError ? error.problems : undefined;
      printJson({ error: { code: (error as NodeJS.ErrnoException).code, message, problems } });
    }
    return error instanceof UsageError || hasCode(error, 'INVALID_CONFIG') ? BAD_USAGE : UNHEALTHY;
  }
}

/** Resolves with whether all is well. */
async function run(invocation: Invocation): Promise<boolean> {
  switch (invocation.command) {
    case 'help':
      print(HELP);
      return true;
    case 'version':
      print((require('../../package.json') as { version: string }).version);
      return true;
    case 'status':
      return (invocation.watch ? watchStatus : status)(await loadDeployment(invocation), invocation);
    case 'doctor':
      return doctor(await loadDeployment(invocation), invocation);
    case 'explain':
      await explain(invocation);
      return true;
  }
}
