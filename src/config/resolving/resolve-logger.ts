import { ignore } from '../../base/deadlines.js';
import type { Logger } from '../../base/logger.js';
import type { LogLevel } from '../options/options.js';

const SILENT: Logger = Object.freeze({
  debug: ignore,
  info: ignore,
  warn: ignore,
  error: ignore,
  isLevelEnabled: (): boolean => false,
});

export function resolveLogger(given: Logger | LogLevel): Logger {
  if (typeof given !== 'string') return given;
  if (given === 'silent') return SILENT;
  // Loaded here, so that those who do not log do not pay for it at start-up.
  const pino: typeof import('pino') = require('pino');
  return pino({ name: 'replicated-db', level: given });
}
