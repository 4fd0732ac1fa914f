// The expressions that MySQL and MariaDB both take, and compute differently.
import { Parser, type Syntax } from '../../schema/syntax.js';
import { Tokens } from '../../schema/tokens.js';
import { ifSure, unsure } from '../../schema/unsure.js';
import type { ColumnDefinition } from './model.js';
import { columnsIn } from './text.js';

const CHOICE = /\b(case when|(coalesce|if|ifnull|nullif|greatest|least)\()/i;

function choosesTimes(sql: string, columns: readonly ColumnDefinition[]): boolean {
  const affected = /\bnullif\(/i.test(sql) ? /^(date|time)/ : /^time\b/;
  const names = CHOICE.test(sql) ? columnsIn(sql).map((name) => name.toLowerCase()) : [];
  return columns.some(({ name, type }) => names.includes(name.toLowerCase()) && affected.test(type));
}

/** Whether it is made of strings alone, so that the server's default collation is its own. */
function isBareText(syntax: Syntax): boolean {
  if ('literal' in syntax) return syntax.kind === 'text';
  if (!('call' in syntax)) return 'name' in syntax && !syntax.quoted && /^null$/i.test(syntax.name);
  const { call, args } = syntax;
  const results = /^(CASE|if)$/.test(call) ? args.filter((_, at) => at % 2 === 1 || at === args.length - 1) : args;
  return results.length > 0 && results.every(isBareText);
}

function comparesBareText(syntax: Syntax): boolean {
  if (!('call' in syntax)) return false;
  const { call, args } = syntax;
  return (/^([<>=]+|IN|LIKE|nullif)$/.test(call) && args.every(isBareText)) || args.some(comparesBareText);
}

/** Throws `Unsure` for one of them. */
export function requireAlike(sql: string, columns: readonly ColumnDefinition[]): void {
  if (choosesTimes(sql, columns)) unsure('MySQL may compare its times as text, and MariaDB does not');
  const syntax = ifSure(
    () => new Parser(new Tokens(sql, { backslashes: true })).expression(),
    () => {},
  );
  if (syntax && comparesBareText(syntax)) unsure('it compares text that no column gives a collation');
}
