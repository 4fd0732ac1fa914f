// A job as a file to keep, which holds no password.
import { stringify } from 'yaml';
import { inlineCredentialKeys, mapInlineCredentials } from '../../job/credentials.js';
import { type Job, type OptionBag, textOptionOf } from '../../job/job.js';
import { merged } from '../../job/tables.js';

const BEFORE_HOST = /^([\w:+]+\/\/[^/:@?]*):[^/@?]+(?=@[^@]*$)/;
const IN_QUERY = /(\?)password=[^&;]*&|[?&]password=[^&;]*(?=&|$)/i;

/** Takes the password out of a URL where it is plain which part that is. Any other URL becomes a secret as a whole. */
function passwordApart(options: OptionBag): OptionBag {
  const given = textOptionOf(options, 'url');
  const url = given?.replace(BEFORE_HOST.test(given) ? BEFORE_HOST : IN_QUERY, '$1');
  if (url === given || inlineCredentialKeys({ url }).length > 0) return options;
  return merged({ ...options, url }, { password: 'inline' });
}

export function printJob(given: Job, json: boolean | undefined): void {
  const notes: string[] = [];
  const apart = { ...given, read: passwordApart(given.read), write: passwordApart(given.write) };
  const job = mapInlineCredentials(apart, (path) => {
    const side = path.startsWith('read.') ? 'source' : 'target';
    const key = path.slice(path.indexOf('.') + 1);
    const secret = `${side}_${key}`.replace(/\W|(?<=[a-z])(?=[A-Z])/g, '_').toUpperCase();
    notes.push(`Set ROWFERRY_SECRET_${secret} to the ${side}'s ${key === 'url' ? 'whole URL' : key}.`);
    return { secret };
  });
  if (json) for (const note of notes) console.error(note);
  const yaml = () => [...notes.map((note) => `# ${note}`), stringify(job, { lineWidth: 0 }).trimEnd()].join('\n');
  console.log(json ? JSON.stringify(job) : yaml());
}
