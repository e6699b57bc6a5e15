'use server';

import { redirect } from 'next/navigation';
import { db, withSession } from '../../lib/db';
import { insertNote } from '../../lib/notes';

export const addNote = withSession(async (form) => {
  await db.query('INSERT INTO notes (id, body) VALUES ($1, $2)', [form.get('id'), 'x']);
  redirect(`/notes?id=${form.get('id')}`);
});

export async function addBoth(ids) {
  await Promise.all(ids.map((id) => insertNote(id)));
}

export async function addAndRollBack(id) {
  const adding = db.transaction(async () => {
    await insertNote(id);
    throw new Error('rolled back');
  });
  return adding.catch(({ message }) => message);
}
