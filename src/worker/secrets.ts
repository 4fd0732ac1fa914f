import { secretRefsIn, takesSecret } from '../job/credentials.js';
import { invalidJob } from '../job/errors.js';
import type { OptionBag } from '../job/job.js';
import type { SecretResolver } from './config.js';

const variableFor = (name: string) => `ROWFERRY_SECRET_${name.toUpperCase().replace(/\W/g, '_')}`;

/** The prefix keeps a job from reading any other variable of the worker. */
export const environmentSecrets: SecretResolver = (name) => process.env[variableFor(name)];

export async function withSecrets(options: OptionBag, resolve: SecretResolver): Promise<OptionBag> {
  const resolved = { ...options };
  for (const [key, value] of secretRefsIn(options)) {
    if (!takesSecret(key))
      throw invalidJob(`option ${key} cannot be a secret; only url, user, passwords and tokens can`);
    resolved[key] = await resolve(value.secret);
    if (resolved[key] === undefined) {
      const source = `by default it is the worker's variable ${variableFor(value.secret)}`;
      throw invalidJob(`option ${key}: the secret "${value.secret}" is not set; ${source}`);
    }
  }
  return resolved;
}
