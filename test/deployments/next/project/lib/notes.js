import { db, withSession } from './db';
import './instances';

export const describeNote = withSession(async (id) => {
  const sql = "SELECT count(*) AS found, current_setting('cluster_name') AS node FROM notes WHERE id = $1";
  const [{ found, node }] = (await db.query(sql, [id])).rows;
  return `found ${found} on ${node}`;
});

export const insertNote = withSession((id) => db.query("INSERT INTO notes VALUES ($1, 'x')", [id]));
