import { startHop } from '../../servers/hop.js';

// Arguments: the delay in ms, then the servers' ports. It answers with a port for each.
async function main(): Promise<void> {
  const [delayMs = 0, ...ports] = process.argv.slice(2).map(Number);
  const hops = await Promise.all(ports.map((port) => startHop(port)));
  for (const hop of hops) hop.delay(delayMs);
  process.on('disconnect', () => Promise.all(hops.map((hop) => hop.close())).then(() => process.exit()));
  process.send?.(hops.map(({ port }) => port));
}

main();
