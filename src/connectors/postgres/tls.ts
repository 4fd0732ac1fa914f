import { createPrivateKey } from 'node:crypto';
import type { ConnectionOptions as TlsOptions } from 'node:tls';
import { invalidJob, messageOf } from '../../job/errors.js';
import type { Context } from '../contract.js';
import { optionFile } from '../sql/option-file.js';
import type { ConnectionOptions, SslMode } from './options.js';

function modeOf({ sslmode, ssl, sslfactory, sslrootcert }: ConnectionOptions): SslMode {
  const unverified = sslfactory?.endsWith('NonValidatingFactory');
  if (unverified && sslmode?.startsWith('verify')) throw invalidJob(`sslmode ${sslmode} contradicts sslfactory`);
  if (sslmode) return sslmode === 'require' && sslrootcert && !unverified ? 'verify-ca' : sslmode;
  if (ssl || sslrootcert === 'system') return unverified ? 'require' : 'verify-full';
  return sslrootcert && !unverified ? 'verify-ca' : 'prefer';
}

async function clientKey(options: ConnectionOptions, key: Buffer | undefined): Promise<TlsOptions> {
  const passphrase = options.sslpassword;
  if (!key) return {};
  if (/\.(p12|pfx)$/i.test(options.sslkey ?? '')) return { pfx: key, passphrase };
  try {
    const form = key.includes('-----BEGIN') ? {} : ({ format: 'der', type: 'pkcs8' } as const);
    return {
      key: createPrivateKey({ key, passphrase: passphrase ?? '', ...form }).export({ format: 'pem', type: 'pkcs8' }),
    };
  } catch (error) {
    throw invalidJob(`option sslkey is not a key that sslpassword opens: ${messageOf(error)}`);
  }
}

/** The ways to connect that the options allow, in the order to try them. `false` is without TLS. */
export async function transportsOf(options: ConnectionOptions, context: Context): Promise<(TlsOptions | false)[]> {
  const mode = modeOf(options);
  if (mode === 'disable') return [false];
  const file = (option: 'sslrootcert' | 'sslcert' | 'sslkey') =>
    optionFile(option, options[option] === 'system' ? undefined : options[option], context);
  const tls: TlsOptions = {
    ca: await file('sslrootcert'),
    cert: await file('sslcert'),
    ...(await clientKey(options, await file('sslkey'))),
    rejectUnauthorized: mode.startsWith('verify'),
    ...(mode === 'verify-ca' && { checkServerIdentity: () => undefined }),
  };
  if (mode === 'allow') return [false, tls];
  return mode === 'prefer' && options.sslnegotiation !== 'direct' ? [tls, false] : [tls];
}
