// Why a connection could not be made, in plain words and with a remedy.
import { explain, SslrError } from '../errors.js';
import type { ConnectionInfo, Host } from './conninfo.js';

interface Diagnosis {
  /** This pattern is matched against the error's code, a space and its message. */
  when: RegExp;
  /** The cause is left out where the server's own words are clear. */
  cause?: string;
  remedy: string;
  transient?: true;
}

const DIAGNOSES: Diagnosis[] = [
  {
    when: /^ECONNREFUSED /,
    cause: 'the connection was refused',
    remedy: 'Check that the server is running and listens on that host and port.',
    transient: true,
  },
  {
    when: /^ENOENT /,
    cause: 'there is no server socket in that directory',
    remedy: 'Check that the server is running, and its unix_socket_directories and port.',
    transient: true,
  },
  {
    when: /^(EACCES|EPERM) /,
    cause: 'this account may not open the connection',
    remedy: "Check the socket's permissions and the firewall.",
  },
  // A container's name drops out of DNS while it restarts.
  {
    when: /^(ENOTFOUND|EAI_\w+) /,
    cause: 'the host name is not known',
    remedy: "Check its spelling and this machine's DNS.",
    transient: true,
  },
  {
    when: /^(ETIMEDOUT|EHOSTUNREACH|EHOSTDOWN|ENETUNREACH|ENETDOWN|EADDRNOTAVAIL|EAFNOSUPPORT|EAGAIN) /,
    cause: 'the server did not answer',
    remedy: 'Check the host, the port and any firewall or VPN on the way; connect_timeout sets how long to wait.',
    transient: true,
  },
  {
    when: /^(ECONNRESET|ECONNABORTED|EPIPE|CONNECTION_CLOSED|CONNECTION_DESTROYED) /,
    cause: 'the server closed the connection',
    remedy: "It may be restarting. If this lasts, check that the port is PostgreSQL's, and see the server's log.",
    transient: true,
  },
  {
    when: /^(PROTOCOL_ERROR|AUTHENTICATION_INCOMPLETE) /,
    cause: 'what answers there is not a PostgreSQL server',
    remedy: 'Check the host and the port.',
  },
  { when: /^57P0[1-3] /, remedy: 'Try again when the server is up.', transient: true },
  {
    when: /^(53300 |08P01 no more connections)/,
    remedy: "Lower jobs, or raise the server's or the role's connection limit.",
    transient: true,
  },
  { when: /^(28P01 |(08P01|XX000) .*authentication failed)/, remedy: 'Check the password, and that the role exists.' },
  { when: /^(3D000 |08P01 no such database)/, remedy: "Check the database's name, or create it." },
  {
    when: /^28000 .*pg_hba\.conf/,
    remedy:
      "Add a line for this host, user and database to the server's pg_hba.conf, or use the sslmode that it asks for.",
  },
  { when: /^28000 .*certificate/i, remedy: "Give the role's client certificate in sslcert and sslkey." },
  { when: /^28000 .*role/, remedy: "Check the user's name, and that the role exists and has LOGIN." },
  { when: /^28000 /, remedy: "Check the user's name, and how pg_hba.conf has it log in." },
  { when: /^42501 /, remedy: 'Grant the role CONNECT on the database, and pass no setting that it may not change.' },
  {
    when: /^(42704 |42602 |42601 |22023 |55P02 |08P01 unsupported startup)/,
    remedy:
      'Correct or remove that parameter: what libpq does not know in a connection string goes to the server as a setting.',
  },
  // A hosted service's proxy answers with this code while it starts the server behind it.
  { when: /^XX000 /, remedy: "See the server's log, or the service's console.", transient: true },
  { when: /^(08|53|57|40)\w{3} /, remedy: "See the server's log.", transient: true },
  {
    when: /^CERT_(HAS_EXPIRED|NOT_YET_VALID) /,
    cause: "the server's certificate has expired or is not yet valid",
    remedy: "Renew it, or correct this machine's clock.",
  },
  { when: /^CERT_REVOKED /, cause: "the server's certificate is revoked", remedy: 'Give the server a new one.' },
  { when: /^\w*CRL/, remedy: "Give a current revocation list for each authority in the server's chain in sslcrl." },
  {
    when: /^(\w*SELF_SIGNED|UNABLE_TO_|CERT_|INVALID_(CA|PURPOSE))/,
    cause: "the server's certificate is not signed by a trusted authority",
    remedy: 'Set sslrootcert to the certificate of the authority that signed it.',
  },
  {
    when: /^ERR_SSL_\w*ALERT_\w*(CERTIFICATE|UNKNOWN_CA|DECRYPT)/,
    cause: 'the server refused the client certificate',
    remedy: "Give one in sslcert and sslkey that is current and signed by an authority in the server's ssl_ca_file.",
  },
  {
    when: /^(ERR_SSL_|EPROTO )/,
    cause: 'the TLS handshake failed',
    remedy: "Check the TLS versions that both sides allow and sslnegotiation, and see the server's log.",
  },
  { when: /^CHANNEL_BINDING_REQUIRED /, remedy: 'Channel binding needs TLS and a SCRAM password.' },
  { when: /^AUTH_METHOD_REFUSED /, remedy: "Make require_auth and the server's pg_hba.conf agree." },
  {
    when: /^(AUTH_TYPE_NOT_IMPLEMENTED|SASL_MECHANISM_NOT_SUPPORTED) /,
    cause: 'the server asks for a kind of login that sslr does not have, such as GSSAPI or OAuth',
    remedy: 'Let the role log in by password or client certificate.',
  },
];

export function diagnose(error: unknown): SslrError {
  if (error instanceof SslrError) return error;
  const code = error instanceof Error && 'code' in error ? String(error.code) : 'CONNECT_FAILED';
  const message = explain(error).replace(`${code}: `, '');
  const found = DIAGNOSES.find(({ when }) => when.test(`${code} ${message}`));
  return new SslrError(found?.cause ?? message, {
    code,
    remedy: found?.remedy ?? "See the server's log.",
    transient: found?.transient,
  });
}

/** A service's proxy refuses a token in words of its own. Quoted text is a name, and says nothing of the cause. */
export function isLoginRefused({ code, message }: SslrError): boolean {
  return code === '28P01' || /authentication failed|token/i.test(message.replace(/".*"|no such database.*/, ''));
}

/** A remedy for a refused password, where its form or its origin suggests one. It shows nothing of the password. */
export function passwordRemedy(info: ConnectionInfo, host: Host): string | undefined {
  if (info.passwordCommand !== undefined) return 'Check what the password command prints, and that the role exists.';
  const { password = '' } = info.password(host);
  if (password.endsWith('\r'))
    return 'The password ends in a carriage return, as from a .env file that was saved on Windows. Save that file with Unix (LF) line ends.';
  if (/^\s|\s$/.test(password))
    return 'The password begins or ends with a space or a line break. Remove that, if it is not meant.';
  return /^(["']).*\1$/.test(password)
    ? 'The password has quotes around it. Remove them, if they are not meant.'
    : undefined;
}
