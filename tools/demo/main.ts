import { startCluster } from '../servers/cluster.js';
import { showLostPrimary } from './lost-primary.js';
import { showLostReplica } from './lost-replica.js';
import { say } from './say.js';

async function main(): Promise<void> {
  say('Starting a PostgreSQL primary and two streaming standbys');
  const cluster = await startCluster('postgres', { hops: false });
  try {
    console.log('\nAct 1: a replica dies under reads\n');
    await showLostReplica(cluster);
    console.log('\nAct 2: the primary dies under writes\n');
    await showLostPrimary(cluster);
  } finally {
    await cluster.stop();
  }
}

main().catch((error) => {
  console.error(error);
  process.exitCode = 1;
});
