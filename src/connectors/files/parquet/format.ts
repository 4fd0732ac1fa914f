import { columnarReadOptions, parquetWriteOptions } from '../../../job/options/files.js';
import type { Format } from '../format.js';
import { ParquetReader } from './reader.js';
import { parquetWriter } from './writer.js';

export const parquet: Format<typeof columnarReadOptions, typeof parquetWriteOptions> = {
  name: 'parquet',
  extensions: ['parquet', 'parq'],
  read: columnarReadOptions,
  write: parquetWriteOptions,
  reader: ({ mergeSchema }, context) => new ParquetReader(mergeSchema, context),
  writer: ({ compression }, context) => parquetWriter(compression, context),
};
