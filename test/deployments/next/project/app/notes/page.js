import { Suspense } from 'react';
import { withSession } from '../../lib/db';
import { describeNote } from '../../lib/notes';
import { addAndRollBack, addBoth, addNote } from './actions';

async function Streamed({ id }) {
  return <p>{`child: ${await describeNote(id)}`}</p>;
}

export default withSession(async function Page({ searchParams }) {
  const { id = '0' } = await searchParams;
  return (
    <main>
      <p>{`page: ${await describeNote(id)}`}</p>
      <Suspense>
        <Streamed id={id} />
      </Suspense>
      <form action={addNote} />
      <form action={addBoth} />
      <form action={addAndRollBack} />
    </main>
  );
});
