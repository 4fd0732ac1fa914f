import type { Connector } from '../contract.js';
import { sqlConnector } from '../sql/connector.js';
import { otherProperties, properties } from './options.js';
import { sqliteSink } from './sink.js';
import { SqliteSource } from './source.js';
import { STAGING } from './state.js';
import { ENGINE } from './types.js';
import { parseUrl, URLS } from './url.js';
import { readable } from './values.js';

const connector = sqlConnector({
  name: ENGINE,
  aliases: ['org.sqlite.JDBC'],
  urls: URLS,
  parseUrl,
  properties,
  otherProperties,
  read: {},
  write: {},
  readBack: (_connection, file) => (file === undefined ? undefined : { url: `sqlite:${file}`, dbtable: STAGING.name }),
  source: (options, address, context) => new SqliteSource(options, address, context),
  sink: sqliteSink,
});

export const sqlite: Connector = { ...connector, readable };
