import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { z } from 'zod';
import type { Connector } from '../connectors/contract.js';
import type { Transform } from '../connectors/shaping/transform.js';
import { about, invalidJob } from '../job/errors.js';
import { optionOf } from '../job/job.js';
import { isRecord } from '../job/json.js';
import { parseOptions } from '../job/options/bag.js';
import { flag, integer } from '../job/options/fields.js';
import type { SecretResolver, WorkerConfig } from '../worker/config.js';
import { importFile, loadConverter } from './converter-setting.js';
import { readDocument } from './document-text.js';

const DEFAULT_FILES = ['yaml', 'yml', 'json', 'mjs'].map((extension) => `rowferry.config.${extension}`);

const settings = {
  connections: z.record(z.string(), z.record(z.string(), z.unknown(), 'must be an object of options')).optional(),
  secrets: z.custom<SecretResolver>((value) => typeof value === 'function', 'must be a function').optional(),
  namedConnectionsOnly: flag().optional(),
  allowedFolders: z.array(z.string(), 'must be a list of folders').optional(),
  connectors: z
    .array(z.custom<Connector>((value) => isRecord(value) && 'claims' in value, 'is not a connector'))
    .optional(),
  drivers: z.record(z.string(), z.strictObject({ connector: z.string(), module: z.string() })).optional(),
  transforms: z
    .record(
      z.string(),
      z.custom<Transform>((value) => isRecord(value) && 'run' in value, 'is not a transform'),
    )
    .optional(),
  dataConverter: z
    .custom<Record<string, unknown>>(isRecord, 'must be an object, such as { payloadCodecs: [./codec.mjs] }')
    .optional(),
  threads: integer(0, 1024).optional(),
} satisfies Record<keyof WorkerConfig, z.ZodType>;

async function load(file: string): Promise<unknown> {
  if (!/\.[mc]?js$/.test(file)) return (await readDocument(file)) ?? {};
  const module = await importFile(file);
  if (module.dataConverter && isRecord(module.default) && !optionOf(module.default, 'dataConverter'))
    throw invalidJob(`${file}: dataConverter belongs in the default export`);
  return module.default;
}

/** Reads a worker's configuration. Relative paths in it start from its own folder. */
export async function readConfig(given: string | undefined): Promise<WorkerConfig> {
  const file = given ?? DEFAULT_FILES.find((name) => existsSync(name));
  if (file === undefined) return {};
  const document = await load(file);
  try {
    if (!isRecord(document)) throw invalidJob('expected an object of settings');
    const config = parseOptions(settings, document);
    const beside = (path: string) => (path.includes('://') ? path : resolve(dirname(file), path));
    for (const build of Object.values(config.drivers ?? {})) {
      if (build.module.startsWith('.')) build.module = beside(build.module);
    }
    const dataConverter = config.dataConverter && (await loadConverter(config.dataConverter, file));
    return { ...config, dataConverter, allowedFolders: config.allowedFolders?.map(beside) };
  } catch (error) {
    throw about(file, error);
  }
}
