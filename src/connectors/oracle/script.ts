import { dialect } from './dialect.js';
import { ATTRIBUTED } from './errors.js';

/** Comments, and the quoted forms in which a semicolon ends nothing. */
const TOKEN =
  /--[^\n]*|\/\*.*?\*\/|\bn?q'(?:\[.*?\]|\{.*?\}|\(.*?\)|<.*?>|(\S).*?\1)'|'[^']*'|"[^"]*"|^[ \t]*\/[ \t\r]*$|[\w$#]+|./gims;
const BLOCK = /^(begin|declare|<)$/i;

/**
 * Splits a script, since the server takes one statement at a time. SQL ends at a semicolon, which it must not keep.
 * A PL/SQL block keeps its own, and runs to a line that holds only a slash, or to the end.
 */
export function splitScript(script: string): string[] {
  const statements: string[] = [];
  let [text, first] = ['', ''];
  const end = () => {
    if (first) statements.push(text.trim());
    [text, first] = ['', ''];
  };
  for (const { 0: token, index } of script.matchAll(TOKEN)) {
    const aloneOnLine = token.trim() === '/' && /(^|\n)$/.test(script.slice(Math.max(index - 1, 0), index));
    const slash = aloneOnLine && /^(\n|$)/.test(script.slice(index + token.length));
    if (slash || (token === ';' && !BLOCK.test(first))) end();
    else {
      text += token;
      if (!first && !/^(\s|--|\/\*)/.test(token)) first = token;
    }
  }
  end();
  return statements;
}

export const dynamic = (sql: string): string => `EXECUTE IMMEDIATE ${dialect.string(sql)}`;

/** A user's statement as one of a block, whose errors name the option that it came from. */
export function attributed(option: string, sql: string): string {
  const raise = `RAISE_APPLICATION_ERROR(-${ATTRIBUTED}, '${option}: ' || SQLERRM)`;
  return `BEGIN ${dynamic(sql)}; EXCEPTION WHEN OTHERS THEN ${raise}; END`;
}

/** Statements as one PL/SQL block, which commits all or none of them within a single call. */
export function atomically(statements: readonly string[]): string {
  return `BEGIN\n${statements.map((sql) => `${sql};\n`).join('')}COMMIT;\nEXCEPTION WHEN OTHERS THEN ROLLBACK; RAISE;\nEND;`;
}
