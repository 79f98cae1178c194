import { SslrError } from '../../errors.js';
import { breakout, parenthesized } from '../../pg/lexer.js';

/** The SQL of a `statement` or a `when`, as one expression that cannot reach into the statement around it. */
export function userSql(sql: string): string {
  const fault = breakout(sql);
  if (fault !== undefined) throw new SslrError(`it is not one SQL expression: ${fault}`);
  return parenthesized(sql);
}
