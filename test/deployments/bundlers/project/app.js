import { configFromEnv, ReplicatedDatabase } from 'replicated-db';
import { wrapFetch } from 'replicated-db/http';
import { createPool } from './driver.js';

const id = Number(process.argv[2]);

async function main() {
  const db = new ReplicatedDatabase({ ...configFromEnv(), logger: 'fatal' });
  const pool = createPool(db);
  const handler = wrapFetch(db, async () => {
    await pool.query(`INSERT INTO notes VALUES (${id}, 'bundled')`);
    return Response.json((await db.query(`SELECT body FROM notes WHERE id = ${id}`)).rows);
  });
  const response = await handler(new Request('http://127.0.0.1/'));
  let redisError;
  try {
    new ReplicatedDatabase({ ...configFromEnv(), redis: 'redis://127.0.0.1:1' });
  } catch (error) {
    redisError = error.message;
  }
  console.log(JSON.stringify({ rows: await response.json(), cookies: response.headers.getSetCookie(), redisError }));
  await db.close();
}

main();
