import { type FailureType, TransferError } from '../../job/errors.js';

/** Redshift gives most of its own errors the SQLSTATE XX000, so their text has to tell. The first match counts. */
const TYPES: readonly (readonly [RegExp, FailureType])[] = [
  [/^(1023|1018)\b|serializable isolation violation|concurrent transaction|deadlock detected/i, 'Contention'],
  [/could not open relation with OID|table \d+ dropped by/i, 'Contention'],
  [/Load into table .* failed/i, 'BadData'],
  [/access ?denied|not authorized|status 403|cannot assume/i, 'PermissionDenied'],
  [/NoSuchBucket|bucket does not exist/i, 'NotFound'],
  [/SlowDown|status 50[03]|disk full/i, 'ServerBusy'],
  [/cannot insert a NULL|value too long|numeric data overflow|multibyte character|invalid input syntax/i, 'BadData'],
];

/** Retypes an error that PostgreSQL's codes did not explain. */
export function translate(error: unknown): unknown {
  if (!(error instanceof TransferError) || error.type !== 'SqlError') return error;
  const type = TYPES.find(([pattern]) => pattern.test(error.message))?.[1];
  return type ? new TransferError(type, error.message) : error;
}
