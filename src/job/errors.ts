const RETRYABLE = {
  /** A wrong option, URL or column name. */
  InvalidJob: false,
  /** The server refused the login, or TLS could not be set up as asked. */
  LoginFailed: false,
  /** A table, schema, database or file does not exist. */
  NotFound: false,
  PermissionDenied: false,
  /** The server refused a statement. */
  SqlError: false,
  /** A value does not fit the target, or breaks one of its constraints. */
  BadData: false,
  /** The target exists and the mode is `errorIfExists`. */
  TargetExists: false,
  /** The target cannot be written in the way that the job asks. */
  TargetConflict: false,
  /** A statement ran longer than `queryTimeout`. */
  QueryTimeout: false,
  /** Staged rows are gone. The workflow starts the copy again. */
  StagingLost: false,
  /** The moment that `snapshot` fixed can no longer be read. The workflow starts the copy again. */
  SnapshotLost: false,
  /** Another run advanced the bookmark first. The workflow starts again from there. */
  BookmarkMoved: false,
  /** `verify` or `minRows` found the staged rows wanting. */
  CheckFailed: false,
  /** `readRows` found more than it may return. */
  ResultTooLarge: false,
  /** Some tables of a job failed. The failure's details hold every table's result. */
  TablesFailed: false,
  /** The attempt outlived its run, which is already cleaned up. */
  RunClosed: false,
  /** No connection could be opened. Final while planning, where it usually means a wrong URL. */
  Unreachable: true,
  ConnectionLost: true,
  /** A deadlock, lock timeout or serialization failure. */
  Contention: true,
  /** The server is out of connections, memory or disk, or is starting up. */
  ServerBusy: true,
  /** An error that no connector recognised. */
  Unexpected: true,
} as const;

/** The `type` of the `ApplicationFailure` that a transfer fails with. */
export type FailureType = keyof typeof RETRYABLE;

export type Side = 'read' | 'write';

export class TransferError extends Error {
  override readonly name = 'TransferError';

  constructor(
    readonly type: FailureType,
    message: string,
    readonly side?: Side,
  ) {
    super(message);
  }

  get retryable(): boolean {
    return RETRYABLE[this.type];
  }
}

export function isFailureType(type: unknown): type is FailureType {
  return typeof type === 'string' && Object.hasOwn(RETRYABLE, type);
}

export function invalidJob(message: string): TransferError {
  return new TransferError('InvalidJob', message);
}

export function badData(message: string): TransferError {
  return new TransferError('BadData', message);
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return error.errors.map(messageOf).join('; ');
  return error instanceof Error ? error.message : String(error);
}

/** Puts a subject, such as a column, before an error's message and keeps its type. */
export function about(subject: string, error: unknown): TransferError {
  const known = error instanceof TransferError ? error : undefined;
  return new TransferError(known?.type ?? 'Unexpected', `${subject}: ${messageOf(error)}`, known?.side);
}

/** Marks an error with the side of the job that raised it, unless it has one. */
export function onSide(side: Side, label: string | undefined, error: unknown): TransferError {
  if (error instanceof TransferError && error.side) return error;
  const named = label && !messageOf(error).startsWith(`${label}: `);
  const { type, message } = about(named ? `${side} ${label}` : side, error);
  return new TransferError(type, message, side);
}

/** A value as a message shows it: quoted, and cut when long. */
export function shown(value: string): string {
  return JSON.stringify(value.length > 60 ? `${value.slice(0, 57)}...` : value);
}
