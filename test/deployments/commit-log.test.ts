import { ReplicatedDatabase } from 'replicated-db';
import { describe, expect, it, onTestFinished } from 'vitest';
import { type Server, startCluster, startGalera, startPgBouncer, waitFor } from '../../tools/servers/index.js';

async function open(config) {
  const db = new ReplicatedDatabase({ ...config, failover: { commitLog: true, waitMs: 30_000 } });
  onTestFinished(() => db.close({ timeoutMs: 1000 }));
  await db.setUpCommitLog();
  return db;
}

/** Cuts the server off once it has committed, before its answer has passed. Gives the attempt that committed. */
function commitUnheard(db, serverOf: (node: string) => Server, afterCut: (server: Server) => unknown) {
  const write = async (tx) => {
    const server = serverOf(tx.node);
    await tx.query("INSERT INTO notes VALUES (1, 'once')");
    server.hop.dropReplies();
    void waitFor(async () => (await server.admin('SELECT id FROM notes')).length > 0).then(() => {
      server.hop.cut();
      return afterCut(server);
    });
    return tx.attempt;
  };
  return db.transaction(write, { retry: true });
}

describe('the commit log settles a lost answer', () => {
  it('on another node of a Galera cluster', async () => {
    const galera = await startGalera();
    onTestFinished(() => galera.stop());
    const db = await open(galera.config());
    await galera.synced();
    const serverOf = (node) => galera.servers.find(({ name }) => name === node) as Server;
    expect(await commitUnheard(db, serverOf, (server) => server.kill())).toBe(1);
  });

  it("on Oracle's MySQL", async () => {
    const cluster = await startCluster('mysql', { flavor: 'mysql-5.7', replicas: 0 });
    onTestFinished(() => cluster.stop());
    const db = await open(cluster.config());
    const heal = (server) => server.hop.heal();
    expect(await commitUnheard(db, () => cluster.primary, heal)).toBe(1);
  });

  it('behind PgBouncer in transaction mode', async () => {
    const cluster = await startCluster('postgres', { replicas: 0 });
    onTestFinished(() => cluster.stop());
    const bouncer = await startPgBouncer(cluster.primary, { targetPort: cluster.primary.port });
    onTestFinished(() => bouncer.stop());
    const db = await open(cluster.config({ replication: { write: bouncer.node } }));
    const heal = (server) => server.hop.heal();
    expect(await commitUnheard(db, () => cluster.primary, heal)).toBe(1);
  });
});
