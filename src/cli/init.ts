import { writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { jobSchema } from '../client/job-schema.js';
import { invalidJob, messageOf } from '../job/errors.js';

const SCHEMA_FILE = 'rowferry.schema.json';

const TEMPLATE = `# yaml-language-server: $schema=${SCHEMA_FILE}
read:
  url: jdbc:postgresql://localhost/shop
  user: etl
  password: { secret: SOURCE } # the variable ROWFERRY_SECRET_SOURCE
  dbtable: orders
  numPartitions: 4
write:
  url: jdbc:postgresql://localhost/warehouse
  user: etl
  password: { secret: TARGET }
  dbtable: orders
  mode: errorIfExists # or append, overwrite, upsert, ignore
`;

export async function init(file: string): Promise<void> {
  await writeFile(file, TEMPLATE, { flag: 'wx' }).catch((error) => {
    throw invalidJob(error.code === 'EEXIST' ? `${file} already exists` : messageOf(error));
  });
  await writeFile(join(dirname(file), SCHEMA_FILE), JSON.stringify(jobSchema(), null, 2));
  console.log(`Wrote ${file}, and ${SCHEMA_FILE} for your editor. Edit it, then: rowferry plan ${file}`);
}
