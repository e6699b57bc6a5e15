/** Where the reader of a query stands within one level of brackets. */
export type ClausePosition =
  /** No query is open here. */
  | 'expression'
  /** In a call, where FROM and FOR are those of `SUBSTRING(x FROM a FOR b)`. */
  | 'arguments'
  /** A statement may start: first in the text, first in a CTE, or after a list of CTEs. */
  | 'start'
  | 'query'
  /** A table is due. */
  | 'table'
  /** After a table: aliases and hints. */
  | 'alias'
  /** In a join condition, which a comma ends. */
  | 'condition';
