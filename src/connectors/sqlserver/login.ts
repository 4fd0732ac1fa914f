// Turns the JDBC driver's properties into tedious's configuration, without I/O.
import type { ConnectionAuthentication, ConnectionConfiguration } from 'tedious';
import { invalidJob } from '../../job/errors.js';
import { type ConnectionOptions, NO_KERBEROS } from './options.js';
import type { Address } from './url.js';

/** The public application under which Microsoft's JDBC driver signs users in. */
const JDBC_CLIENT_ID = '7f98cb04-cd1e-40df-9140-3bf7e2cea4db';

export interface Login {
  readonly config: ConnectionConfiguration;
  /** Nothing secret may be sent unless the server has agreed to TLS. */
  readonly needsTls: boolean;
  /** The server, for messages. */
  readonly label: string;
}

/** While a job is validated, a secret that the worker has yet to read is empty. */
function credentials({ user, password }: ConnectionOptions, what: string) {
  if (user === undefined || password === undefined) throw invalidJob(`${what} needs the options user and password`);
  return { userName: user, password };
}

function windowsLogin(options: ConnectionOptions): ConnectionAuthentication {
  if (options.authenticationScheme !== 'NTLM') throw invalidJob(`option integratedSecurity: ${NO_KERBEROS}`);
  const { userName: given, password } = credentials(options, 'NTLM');
  const [userName = '', domain = options.domain ?? ''] = given.split('\\').reverse();
  if (given && !domain) throw invalidJob('NTLM needs the option domain, or a user of the form DOMAIN\\name');
  return { type: 'ntlm', options: { userName, password, domain } };
}

function authenticationOf(options: ConnectionOptions): ConnectionAuthentication {
  const { authentication, accessToken, integratedSecurity, authenticationScheme, tenantId, user } = options;
  const windows = integratedSecurity || authenticationScheme === 'NTLM' || authenticationScheme === 'JavaKerberos';
  if ([windows, accessToken !== undefined, authentication !== 'NotSpecified'].filter(Boolean).length > 1) {
    throw invalidJob('give only one of integratedSecurity, accessToken and authentication');
  }
  if (windows) return windowsLogin(options);
  if (accessToken !== undefined) {
    if (user || options.password) throw invalidJob('accessToken goes without user and password');
    return { type: 'azure-active-directory-access-token', options: { token: accessToken } };
  }
  const clientId = options.clientId ?? user;
  switch (authentication) {
    case 'ActiveDirectoryPassword': {
      const application = { clientId: options.clientId ?? JDBC_CLIENT_ID, tenantId: tenantId ?? 'organizations' };
      const person = credentials(options, authentication);
      return { type: 'azure-active-directory-password', options: { ...person, ...application } };
    }
    case 'ActiveDirectoryServicePrincipal': {
      const { userName, password: clientSecret } = credentials(options, authentication);
      const [id = '', tenant = tenantId ?? ''] = userName.split('@');
      if (userName && !tenant)
        throw invalidJob(`${authentication} needs the option tenantId, or a user of the form client@tenant`);
      const principal = { clientId: id, clientSecret, tenantId: tenant };
      return { type: 'azure-active-directory-service-principal-secret', options: principal };
    }
    case 'ActiveDirectoryManagedIdentity':
      return { type: 'azure-active-directory-msi-vm', options: { clientId } };
    case 'ActiveDirectoryDefault':
      return { type: 'azure-active-directory-default', options: { clientId } };
    default:
      return { type: 'default', options: credentials(options, 'a SQL login') };
  }
}

/**
 * The driver also sends this name as SNI, and holds a redirect's server to it. A wildcard that covers the host, as
 * in the URLs that Azure hands out, asks for no more than the usual check.
 */
function certificateName(wanted: string | undefined, host: string): string | undefined {
  return wanted?.toLowerCase() === host.toLowerCase().replace(/^[^.]+(?=\.)/, '*') ? undefined : wanted;
}

export function loginOf(options: ConnectionOptions, address: Address): Login {
  const { encrypt, trustServerCertificate, hostNameInCertificate, serverCertificate } = options;
  const [server = 'localhost', inName] = options.serverName?.split('\\') ?? [address.host];
  const instanceName = options.instanceName ?? inName ?? address.instance;
  const port = options.portNumber ?? address.port ?? (instanceName ? undefined : 1433);
  const authentication = authenticationOf(options);
  // A token opens every database that its owner can, so it always goes to a verified server unless the job says not.
  const optional = encrypt === 'false' && !authentication.type.startsWith('azure');
  const config = {
    server,
    authentication,
    options: {
      ...(port ? { port } : { instanceName }),
      database: options.databaseName ?? address.database,
      // Told not to encrypt, the driver would send the password in the clear, which the JDBC driver avoids.
      encrypt: encrypt === 'strict' ? 'strict' : true,
      trustServerCertificate: trustServerCertificate || (optional && !serverCertificate),
      serverName: certificateName(hostNameInCertificate, server),
      appName: options.applicationName,
      workstationId: options.workstationID,
      readOnlyIntent: options.applicationIntent === 'ReadOnly',
      multiSubnetFailover: options.multiSubnetFailover,
      connectTimeout: (options.loginTimeout || 30) * 1000,
      maxRetriesOnTransientErrors: options.connectRetryCount,
      packetSize: options.packetSize,
      requestTimeout: 0,
      lowerCaseGuids: true,
    },
  };
  return { config, needsTls: !optional, label: port ? `${server}:${port}` : `${server}\\${instanceName}` };
}
