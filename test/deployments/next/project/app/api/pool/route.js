import { createPool } from 'replicated-db/pg';
import { db, withSession } from '../../../lib/db';

const pool = createPool(db);

export const POST = withSession(async (request) => {
  const id = await request.text();
  await db.session(() => pool.query("INSERT INTO notes VALUES ($1, 'x')", [id]));
  return Response.json((await pool.query('SELECT body FROM notes WHERE id = $1', [id])).rows);
});
