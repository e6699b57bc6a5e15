import { withSession } from '../../../lib/db';
import { describeNote, insertNote } from '../../../lib/notes';

export const GET = withSession(
  async (request) => new Response(await describeNote(request.nextUrl.searchParams.get('id'))),
);

export const POST = withSession(async (request) => {
  await insertNote(await request.text());
  return Response.json('added', { status: 201, headers: { 'set-cookie': 'theme=dark' } });
});
