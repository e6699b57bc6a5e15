#!/usr/bin/env node
import { main } from './main.js';

// The library's sockets and timers keep no process alive, and a configuration module's may keep it for ever.
setInterval(() => undefined, 60_000);

process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
  process.exit();
});

void main(process.argv.slice(2)).then((exitCode) => {
  process.exitCode = exitCode;
  process.stderr.write('', () => process.stdout.write('', () => process.exit()));
});
