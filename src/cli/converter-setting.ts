// The `dataConverter` of a configuration file: Temporal's own option, in which a codec may also be a module's path.
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { DataConverter, PayloadCodec } from '@temporalio/common';
import { z } from 'zod';
import { about, invalidJob, messageOf } from '../job/errors.js';
import { isRecord } from '../job/json.js';
import { parseOptions } from '../job/options/bag.js';
import { words } from '../job/options/fields.js';

const isCodec = (value: unknown): value is PayloadCodec =>
  isRecord(value) && typeof value.encode === 'function' && typeof value.decode === 'function';

const settings = {
  payloadConverterPath: words().optional(),
  failureConverterPath: words().optional(),
  payloadCodecs: z
    .array(
      z.custom<PayloadCodec | string>(
        (value) => typeof value === 'string' || isCodec(value),
        'must be an object with encode and decode, or the path of a module that exports one',
      ),
      'must be a list',
    )
    .optional(),
  externalStorage: z.custom<DataConverter['externalStorage']>(isRecord, 'must be an ExternalStorage').optional(),
} satisfies Record<keyof DataConverter, z.ZodType>;

export function importFile(file: string): Promise<Record<string, unknown>> {
  return import(pathToFileURL(resolve(file)).href).catch((error) => {
    throw invalidJob(`cannot load ${file}: ${messageOf(error)}`);
  });
}

function locate(module: string, configFile: string): string {
  const { resolve: find } = createRequire(resolve(configFile));
  for (const candidate of [resolve(configFile, '..', module), module]) {
    try {
      return find(candidate);
    } catch {
      // Reported below.
    }
  }
  throw invalidJob(`there is no module ${module}; a path starts from the configuration's folder`);
}

async function codecIn(path: string): Promise<PayloadCodec> {
  const { payloadCodec, default: main } = await importFile(path);
  const codec = [payloadCodec, main, isRecord(main) && main.payloadCodec].find(isCodec);
  if (codec) return codec;
  throw invalidJob(`${path} must export payloadCodec, or a default, that is an object with encode and decode`);
}

export async function loadConverter(given: Record<string, unknown>, configFile: string): Promise<DataConverter> {
  try {
    const converter = parseOptions(settings, given);
    for (const key of ['payloadConverterPath', 'failureConverterPath'] as const)
      converter[key] &&= locate(converter[key], configFile);
    const codecs = converter.payloadCodecs?.map((one) => (isCodec(one) ? one : codecIn(locate(one, configFile))));
    return { ...converter, payloadCodecs: codecs && (await Promise.all(codecs)) };
  } catch (error) {
    throw about('dataConverter', error);
  }
}
