import { because, type OtherKeys, type Parsed } from '../../job/options/bag.js';
import { choice, flag, integer, secret, timeout, words } from '../../job/options/fields.js';
import type { SqlSessionOptions, SqlWriteOptions } from '../../job/options/sql.js';

export const properties = {
  serverName: words().optional().describe("Replaces the URL's host."),
  instanceName: words().optional().describe("A named instance, whose port the host's SQL Server Browser gives."),
  portNumber: integer(1, 65_535).optional().describe('Beats an instance name. Default: 1433.'),
  databaseName: words().optional().describe("Default: the login's own."),
  authentication: choice(
    [
      'NotSpecified',
      'SqlPassword',
      'ActiveDirectoryPassword',
      'ActiveDirectoryServicePrincipal',
      'ActiveDirectoryManagedIdentity',
      'ActiveDirectoryDefault',
    ],
    { activedirectorymsi: 'ActiveDirectoryManagedIdentity' },
  )
    .default('NotSpecified')
    .describe('How to log in.'),
  accessToken: secret().optional().describe('A Microsoft Entra token, in place of `user` and `password`.'),
  tenantId: words().optional().describe('The Entra tenant. A service principal needs it.'),
  clientId: words().optional().describe('A user-assigned managed identity, or the application for a password login.'),
  integratedSecurity: flag().default(false).describe('A Windows login. It needs `authenticationScheme=NTLM`.'),
  authenticationScheme: choice(['NTLM', 'NativeAuthentication', 'JavaKerberos'])
    .optional()
    .describe('Only `NTLM` can log in.'),
  domain: words().optional().describe('The domain for NTLM, unless `user` is `DOMAIN\\name`.'),
  encrypt: choice(['true', 'false', 'strict'], { mandatory: 'true', yes: 'true', optional: 'false', no: 'false' })
    .default('true')
    .describe('`false` encrypts if the server can, without verifying it. `strict` is TDS 8.'),
  trustServerCertificate: flag().default(false).describe('Encrypts but does not verify. `strict` always verifies.'),
  hostNameInCertificate: words().optional().describe('The name that the certificate must have. Default: the host.'),
  serverCertificate: words().optional().describe("A PEM file of trusted certificates. Default: Node's authorities."),
  applicationName: words().default('rowferry').describe('Shown in `sys.dm_exec_sessions`.'),
  workstationID: words().optional().describe("Default: the worker's host name."),
  applicationIntent: choice(['ReadWrite', 'ReadOnly']).default('ReadWrite').describe('`ReadOnly` asks for a replica.'),
  multiSubnetFailover: flag().default(false).describe("Tries all of the host's addresses at once."),
  loginTimeout: timeout().default(30).describe('Seconds to connect and log in. 0 means the default.'),
  socketTimeout: timeout().default(0).describe('Milliseconds of silence after which a connection counts as lost.'),
  lockTimeout: integer(-1).default(-1).describe('Milliseconds that a read waits for a lock. -1 sets no limit.'),
  connectRetryCount: integer(0, 255).default(3).describe('Further logins, at once, after a transient error.'),
  packetSize: integer(512, 16_383).default(8000).describe('Bytes in a TDS packet.'),
};

export const writeOptions = {
  tableLock: flag().default(false).describe('Locks the whole target while rows go in, which allows minimal logging.'),
  schemaCheckEnabled: flag()
    .optional()
    .describe('`true` wants the same columns and types as the target; `false` leaves out columns that it lacks.'),
  mssqlIsolationLevel: choice(['READ_UNCOMMITTED', 'READ_COMMITTED', 'REPEATABLE_READ', 'SERIALIZABLE', 'SNAPSHOT'])
    .optional()
    .describe('Replaces `isolationLevel`.'),
  keepIdentity: flag().default(true).describe("`false` has the server number the target's identity column."),
  keepNulls: flag().default(true).describe("With `BEST_EFFORT`, `false` puts a column's default in place of NULL."),
  checkConstraints: flag()
    .default(true)
    .describe('With `BEST_EFFORT`, `false` skips CHECK and FOREIGN KEY constraints and marks them untrusted.'),
  fireTriggers: flag()
    .optional()
    .describe('With `BEST_EFFORT`, `true` runs insert triggers. Otherwise they always run.'),
  allowEncryptedValueModifications: flag().default(false).describe('Only `false`: there is no Always Encrypted.'),
  dataPoolDataSource: words().optional().describe('Writes an external table in the data pool of a Big Data Cluster.'),
  dataPoolDistPolicy: choice(['ROUND_ROBIN', 'REPLICATED']).optional().describe('For it. Default: `ROUND_ROBIN`.'),
};

export const NO_KERBEROS =
  'the driver has no Kerberos. Log in with a SQL password, NTLM (authenticationScheme=NTLM with domain, user and ' +
  'password), accessToken, ActiveDirectoryPassword, a service principal or a managed identity';

export const otherProperties: OtherKeys = {
  aliases: {
    server: 'serverName',
    port: 'portNumber',
    database: 'databaseName',
    userName: 'user',
    domainName: 'domain',
    msiClientId: 'clientId',
    AADSecurePrincipalId: 'user',
    AADSecurePrincipalSecret: 'password',
  },
  ignored: {
    ...because('it only means something to the JDBC driver', [
      'cancelQueryTimeout',
      'connectRetryInterval',
      'delayLoadingLobs',
      'disableStatementPooling',
      'enablePrepareOnFirstPreparedStatementCall',
      'lastUpdateCount',
      'maxResultBuffer',
      'prepareMethod',
      'responseBuffering',
      'selectMethod',
      'sendStringParametersAsUnicode',
      'sendTemporalDataTypesAsStringForBulkCopy',
      'sendTimeAsDatetime',
      'serverPreparedStatementDiscardThreshold',
      'statementPoolingCacheSize',
      'transparentNetworkIPResolution',
      'useBulkCopyForBatchInsert',
      'useFmtOnly',
      'xopenStates',
    ]),
    ...because("Microsoft's connector never reads it either", ['bulkCopyTimeout', 'useInternalTransaction']),
  },
  refused: {
    ...because(NO_KERBEROS, ['keytab', 'principal', 'serverSpn', 'realm', 'jaasConfigurationName', 'gsscredential']),
    ...because('it names a Java key store; export it as PEM for serverCertificate', [
      'trustStore',
      'trustStorePassword',
      'trustStoreType',
      'trustManagerClass',
    ]),
    ...because('the driver cannot enforce it', ['sslProtocol', 'fips', 'clientCertificate', 'clientKey']),
    ...because('there is no Always Encrypted', ['columnEncryptionSetting', 'keyStoreAuthentication']),
    accessTokenCallbackClass: "give accessToken as a secret, which the worker's resolver reads for every attempt",
    failoverPartner: 'connect to a listener, with multiSubnetFailover',
    tabLock: 'use tableLock',
  },
};

export type ConnectionOptions = SqlSessionOptions & Parsed<typeof properties>;
export type WriteOptions = SqlWriteOptions & ConnectionOptions & Parsed<typeof writeOptions>;
