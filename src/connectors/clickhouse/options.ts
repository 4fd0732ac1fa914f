import { because, type OtherKeys, type Parsed } from '../../job/options/bag.js';
import { choice, flag, names, secret, text, timeout, words } from '../../job/options/fields.js';
import type { SqlSessionOptions } from '../../job/options/sql.js';

export const properties = {
  database: words().optional().describe("Replaces the URL's database. Default: `default`."),
  ssl: flag().optional().describe('Uses HTTPS, as `jdbc:ch:https://` does.'),
  sslmode: choice(['strict', 'none']).default('strict').describe('`none` encrypts but does not verify.'),
  sslrootcert: words().optional().describe("A PEM file of trusted authorities. Default: Node's."),
  sslcert: words().optional().describe('A client certificate, as PEM.'),
  sslkey: words().optional().describe('Its key, as PEM.'),
  access_token: secret().optional().describe('A JWT, in place of a password.'),
  socket_timeout: timeout().default(0).describe('Milliseconds of silence after which a request counts as lost.'),
  custom_settings: text()
    .optional()
    .describe('Server settings for every statement: `max_threads=4,max_memory_usage=0`.'),
};

export const readOptions = {
  binaryColumns: names().optional().describe('`String` columns that hold bytes rather than UTF-8 text.'),
};

export const otherProperties: OtherKeys = {
  aliases: { ssl_mode: 'sslmode' },
  ignored: {
    ...because('it only means something to the JDBC driver', [
      'compress',
      'connect_timeout',
      'connection_timeout',
      'decompress',
      'http_connection_provider',
      'jdbcCompliant',
      'jdbc_ignore_unsupported_values',
    ]),
    ...because('times travel in UTC', ['server_time_zone', 'use_server_time_zone', 'use_time_zone']),
  },
  refused: because('it names a Java key store; export it as PEM', [
    'key_store_password',
    'ssl_key_store',
    'trust_store',
  ]),
};

export type ConnectionOptions = SqlSessionOptions & Parsed<typeof properties>;
