import { insertNote } from '../../lib/notes';

export default async function Page({ searchParams }) {
  await insertNote((await searchParams).id);
  return <p>counted</p>;
}
