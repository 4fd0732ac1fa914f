import { sqlConnector } from '../sql/connector.js';
import { otherProperties, properties, readOptions } from './options.js';
import { ClickHouseSink } from './sink.js';
import { ClickHouseSource } from './source.js';
import { ENGINE } from './types.js';
import { parseUrl, URLS } from './url.js';

export const clickhouse = sqlConnector({
  name: ENGINE,
  aliases: [
    'com.clickhouse.jdbc.ClickHouseDriver',
    'com.clickhouse.jdbc.Driver',
    'ru.yandex.clickhouse.ClickHouseDriver',
  ],
  urls: URLS,
  parseUrl,
  properties,
  otherProperties,
  read: readOptions,
  write: {},
  source: (options, address, context) => new ClickHouseSource(options, address, context),
  sink: (options, address, context) => new ClickHouseSink(options, address, context),
});
