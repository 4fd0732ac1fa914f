import { type FailureType, messageOf, TransferError } from '../../job/errors.js';

const UNREACHABLE = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|EHOSTUNREACH|ENETUNREACH|EADDRNOTAVAIL|ETIMEDOUT|ENOENT)$/;
const TLS = /CERT|SSL|TLS|SIGNATURE|ISSUER/;

export function codeOf(error: unknown): string {
  const first: unknown = error instanceof AggregateError ? error.errors[0] : error;
  return typeof first === 'object' && first !== null && 'code' in first ? String(first.code) : '';
}

/** Types an error that came from the socket or TLS, rather than from the server, while connecting to `address`. */
export function connectFailure(error: unknown, address: string): TransferError {
  const code = codeOf(error);
  const message = messageOf(error);
  const type: FailureType =
    !UNREACHABLE.test(code) && TLS.test(`${code} ${message}`) && code !== 'ECONNRESET' ? 'LoginFailed' : 'Unreachable';
  const advice = type === 'Unreachable' ? 'Check the host and port in url.' : 'Check the TLS settings.';
  return new TransferError(type, `cannot connect to ${address}: ${message.replace(/\.$/, '')}. ${advice}`);
}
