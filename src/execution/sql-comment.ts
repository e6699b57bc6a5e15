import type { Node } from '../cluster/node/node.js';
import type { Command } from '../engines/command.js';

/** Appends the node and its role in sqlcommenter's format. Percent-encoding leaves nothing that SQL or a driver reads. */
export function withComment(command: Command, { name, isPrimary }: Node): Command {
  const encoded = name.replace(/[^\w.-]/gu, (character) =>
    Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );
  const { sql } = command;
  // After a last semicolon, MySQL would take the comment for another statement.
  let end = sql.length;
  while (end > 0 && '; \t\r\n'.includes(sql.charAt(end - 1))) end--;
  const comment = `/*node='${encoded}',role='${isPrimary ? 'primary' : 'replica'}'*/`;
  return { ...command, sql: `${sql.slice(0, end)}\n${comment}` };
}
