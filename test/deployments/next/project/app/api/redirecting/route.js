import { redirect } from 'next/navigation';
import { withSession } from '../../../lib/db';
import { insertNote } from '../../../lib/notes';

export const POST = withSession(async (request) => {
  await insertNote(await request.text());
  redirect('/notes');
});
