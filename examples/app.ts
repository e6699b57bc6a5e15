import type { AddressInfo } from 'node:net';
import express from 'express';
import { Kysely, PostgresDialect } from 'kysely';
import { register } from 'prom-client';
import { configFromEnv, ReplicatedDatabase } from 'replicated-db';
import { middleware } from 'replicated-db/http';
import { createPool } from 'replicated-db/pg';
import { registerMetrics } from 'replicated-db/prometheus';

interface Tables {
  posts: { id: string; body: string };
}

const db = new ReplicatedDatabase({ ...configFromEnv(), logger: 'info' });
const orm = new Kysely<Tables>({ dialect: new PostgresDialect({ pool: createPool(db) }) });
registerMetrics(db, register);

const app = express();

app.get('/ready', async (_request, response) => {
  response.sendStatus((await db.isReady()) ? 200 : 503);
});

app.get('/metrics', async (_request, response) => {
  response.type(register.contentType).send(await register.metrics());
});

// From here on each request is a session, and a cookie carries its writes to the same client's next request.
app.use(middleware(db));

app.post('/posts', express.json(), async (request, response) => {
  if (typeof request.body?.body !== 'string') {
    response.status(400).json({ error: 'Send JSON such as { "body": "Hello" }' });
    return;
  }
  const post = { id: crypto.randomUUID(), body: request.body.body };
  await orm.insertInto('posts').values(post).execute();
  response.status(201).json(post);
});

app.get('/posts/:id', async (request, response) => {
  const post = await orm.selectFrom('posts').selectAll().where('id', '=', request.params.id).executeTakeFirst();
  response.status(post ? 200 : 404).json(post ?? { error: 'No such post' });
});

async function main(): Promise<void> {
  await db.query('CREATE TABLE IF NOT EXISTS posts (id text PRIMARY KEY, body text NOT NULL)');
  const server = app.listen(Number(process.env.PORT ?? 3000), process.env.HOST ?? '127.0.0.1', (error) => {
    if (error) throw error;
    const { address, port } = server.address() as AddressInfo;
    console.log(`Listening on http://${address}:${port}`);
  });
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => server.close(() => db.close()));
}

void main();
