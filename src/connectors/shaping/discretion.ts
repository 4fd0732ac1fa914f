// Keeps the values of masked columns out of what a source says. A message about one column may quote another's value,
// as when a record lacks a field, so only the place of a problem is passed on.
import { messageOf, TransferError } from '../../job/errors.js';

const WITHHELD = 'the cause is withheld, since it may quote a masked value. A preview without mask shows it';

function placeIn(message: string, columns: readonly string[]): string {
  const [, line] = /^((?:.*?: )??line \d+): /.exec(message) ?? [];
  const [, file] = /^((?:\/|[a-z]:\\|\w+:\/\/)[^"']*?): /i.exec(message) ?? [];
  const column = columns.find((name) => message.includes(`column "${name}"`));
  const [code] = /\bSQLSTATE \w{5}\b/.exec(message) ?? [];
  return [file, line?.replace(/^.*: /, ''), column && `column "${column}"`, code].filter(Boolean).join(': ');
}

/** While rows are read, any statement that fails may have failed on a value. */
export function discreetError(error: unknown, columns: readonly string[], reading = false): unknown {
  const type = error instanceof TransferError ? error.type : 'Unexpected';
  if (type !== 'BadData' && !(reading && (type === 'SqlError' || type === 'Unexpected'))) return error;
  return new TransferError(type, `${placeIn(messageOf(error), columns) || 'the rows cannot be read'}: ${WITHHELD}`);
}

/** A `Batch.problems` entry quotes only the value of the column that it starts with. */
export function discreetProblem(text: string, columns: readonly { name: string; masked?: object }[]): string {
  const own = columns.filter(({ name }) => text.startsWith(`column "${name}": `));
  const [first] = own;
  if (first && !own.some(({ masked }) => masked)) return text;
  return `${first ? `column "${first.name}"` : 'a value cannot be read'}: ${WITHHELD}`;
}

/** Only those about malformed records quote values. */
export const discreetWarning = (message: string): string =>
  message.replace(/(: line \d+): .*/s, `$1 is malformed; ${WITHHELD}`);
