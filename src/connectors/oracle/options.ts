import { because, type OtherKeys, type Parsed } from '../../job/options/bag.js';
import { choice, flag, integer, secret, timeout, words } from '../../job/options/fields.js';
import type { SqlSessionOptions, SqlWriteOptions } from '../../job/options/sql.js';

const negotiation = () => choice(['REJECTED', 'ACCEPTED', 'REQUESTED', 'REQUIRED']).optional();

export const properties = {
  TNS_ADMIN: words().optional().describe('The folder of `tnsnames.ora`, for a URL that is an alias.'),
  wallet_location: words().optional().describe('The folder of `ewallet.pem`, for `tcps`.'),
  wallet_password: secret().optional().describe("That wallet's password."),
  ssl_server_dn_match: flag()
    .optional()
    .describe("Checks the server's certificate against its host name. Default: true."),
  ssl_server_cert_dn: words().optional().describe('The distinguished name that the certificate must have.'),
  connect_timeout: timeout().optional().describe('Seconds to open a session. Default: 20.'),
  transport_connect_timeout: timeout().optional().describe('Seconds to open a socket to each host.'),
  'oracle.net.CONNECT_TIMEOUT': timeout().optional().describe('The same in milliseconds.'),
  retry_count: integer(0).optional().describe('Further rounds through the hosts.'),
  retry_delay: timeout().optional().describe('Seconds between those rounds.'),
  expire_time: timeout().default(1).describe('Minutes between probes of an idle connection.'),
  sdu: integer(512, 2_097_152).optional().describe('The size of a network packet in bytes.'),
  https_proxy: words().optional().describe('A proxy host, for `tcps`.'),
  https_proxy_port: integer(1, 65_535).optional().describe("The proxy's port."),
  'oracle.net.encryption_client': negotiation().describe(
    '`REQUIRED` is refused: the thin driver encrypts by TLS only.',
  ),
  'oracle.net.crypto_checksum_client': negotiation().describe('The same.'),
  internal_logon: choice(['SYSDBA', 'SYSOPER']).optional().describe('Logs in with that privilege.'),
  'oracle.jdbc.editionName': words().optional().describe('The edition to use.'),
  'oracle.jdbc.mapDateToTimestamp': flag()
    .default(true)
    .describe('`false` reads `DATE` as a date, and fails on one that has a time of day.'),
};

export const writeOptions = {
  emptyStrings: choice(['error', 'null'])
    .default('error')
    .describe('What to do with empty text or bytes for a column that is not a LOB, where Oracle would store NULL.'),
  upperCaseColumns: flag()
    .default(false)
    .describe("Names a new table's columns in upper case, so that SQL can reach them without quotes."),
};

export const otherProperties: OtherKeys = {
  aliases: {
    'oracle.net.tns_admin': 'TNS_ADMIN',
    my_wallet_directory: 'wallet_location',
    'oracle.net.wallet_location': 'wallet_location',
    'oracle.net.wallet_password': 'wallet_password',
    'oracle.net.ssl_server_dn_match': 'ssl_server_dn_match',
    'oracle.net.ssl_server_cert_dn': 'ssl_server_cert_dn',
  },
  ignored: {
    ...because('it only means something to the JDBC driver', [
      'defaultBatchValue',
      'defaultNChar',
      'oracle.jdbc.defaultLobPrefetchSize',
      'oracle.jdbc.defaultNChar',
      'oracle.jdbc.fanEnabled',
      'oracle.jdbc.implicitStatementCacheSize',
      'oracle.jdbc.J2EE13Compliant',
      'oracle.jdbc.timezoneAsRegion',
      'oracle.net.disableOob',
      'oracle.net.keepAlive',
      'remarksReporting',
      'useFetchSizeWithLongColumn',
    ]),
    ...because('use fetchsize', ['defaultRowPrefetch', 'oracle.jdbc.defaultRowPrefetch']),
    'oracle.jdbc.ReadTimeout': 'expire_time finds dead connections, and queryTimeout limits statements',
  },
  refused: {
    ...because('it names a Java key store; put the certificates in ewallet.pem and set wallet_location', [
      'javax.net.ssl.keyStore',
      'javax.net.ssl.trustStore',
    ]),
    ...because('the thin driver cannot enforce it', [
      'oracle.net.authentication_services',
      'oracle.net.crypto_checksum_types_client',
      'oracle.net.encryption_types_client',
      'oracle.net.ssl_cipher_suites',
      'oracle.net.ssl_version',
    ]),
  },
};

export type ConnectionOptions = SqlSessionOptions & Parsed<typeof properties>;
export type WriteOptions = SqlWriteOptions & ConnectionOptions & Parsed<typeof writeOptions>;
