import { describe, expect, test } from 'vitest';
import { ENGINES, waitFor } from '../../../tools/servers/index.js';
import { statusOf, whoAnswers } from '../../support/traffic.js';
import { useCluster } from '../../support/use-cluster.js';

describe.each(ENGINES)('sequences from the chaos run, on %s', (engine) => {
  const fixture = useCluster(engine);

  test('a replica that is promoted during its ban is followed without sitting the ban out', async () => {
    const { cluster } = fixture;
    const [successor] = cluster.replicas;
    const db = fixture.open({ health: { blacklistMs: 600_000 } });
    await db.connect();
    successor.hop.cut();
    await waitFor(() => statusOf(db, successor.name).state === 'blacklisted');
    successor.hop.heal();
    const accepted = successor.hop.accepted;
    await waitFor(async () => successor.hop.accepted > accepted && (await successor.appConnections()) > 0);

    cluster.primary.hop.cut();
    await waitFor(() => statusOf(db, 'primary').state === 'blacklisted');
    await successor.promote();
    expect(await whoAnswers(db, cluster, { use: 'primary' })).toBe(successor.name);
  });
});
