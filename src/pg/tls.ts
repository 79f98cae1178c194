// libpq's rules for certificate files and for what each sslmode verifies.
import { X509Certificate } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { join } from 'node:path';
import { createSecureContext, rootCertificates, type ConnectionOptions, type SecureContextOptions } from 'node:tls';
import { explain, SslrError } from '../errors.js';
import { demandsTls, type TlsInfo } from './conninfo.js';

function rootFile(tls: TlsInfo): string | undefined {
  return tls.files.sslrootcert === 'system' ? undefined : readFile(tls, 'sslrootcert', 'root.crt');
}

/** Whether the server is to be verified although no file names the authorities, so that the system's are trusted. */
export function trustsSystem(tls: TlsInfo): boolean {
  return tls.mode.startsWith('verify') && rootFile(tls) === undefined;
}

/** Files are read at every connection, so a daemon picks up renewed certificates. */
export function tlsOptions(tls: TlsInfo, host: string): ConnectionOptions {
  const root = rootFile(tls);
  const useSystem = trustsSystem(tls);
  // Anyone can get a certificate from a public authority, so with the system's roots the chain alone proves nothing.
  const checkName = useSystem || tls.mode === 'verify-full';
  return {
    secureContext: createContext({
      ca: useSystem ? systemRoots(tls) : root,
      crl: root === undefined ? undefined : revocationLists(tls),
      ...clientIdentity(tls),
      minVersion: tls.minVersion,
      maxVersion: tls.maxVersion,
    }),
    rejectUnauthorized: useSystem || root !== undefined,
    checkServerIdentity: (_, { raw }) => (checkName ? nameMismatch(new X509Certificate(raw), host) : undefined),
    servername: tls.sni && !isIP(host) ? host : undefined,
    ALPNProtocols: ['postgresql'],
  };
}

export function systemRoots(tls: TlsInfo): string[] {
  return [...rootCertificates, ...tls.systemRoots.filter(existsSync).map((path) => readPem('SSL_CERT_FILE', path))];
}

function clientIdentity(tls: TlsInfo): SecureContextOptions {
  const cert = tls.sendCertificate ? readFile(tls, 'sslcert', 'postgresql.crt') : undefined;
  if (cert === undefined) return {};
  const key = readPem('sslkey', tls.files.sslkey ?? join(tls.directory, 'postgresql.key'));
  return { cert, key, passphrase: tls.passphrase() };
}

function revocationLists(tls: TlsInfo): string[] {
  const { sslcrldir } = tls.files;
  const hashed = sslcrldir === undefined ? [] : reading('sslcrldir', () => readdirSync(sslcrldir));
  return [
    readFile(tls, 'sslcrl', 'root.crl') ?? '',
    ...hashed.filter((name) => /\.r\d+$/.test(name)).map((name) => readPem('sslcrldir', join(sslcrldir ?? '', name))),
    // Node reads only the first list in each string.
  ].flatMap((text) => text.match(/-----BEGIN X509 CRL-----[^-]+-----END X509 CRL-----/g) ?? []);
}

function readFile(tls: TlsInfo, key: keyof TlsInfo['files'], usualName: string): string | undefined {
  const named = tls.files[key];
  const path = named ?? join(tls.directory, usualName);
  // A mistyped path must not quietly switch off a check that the user asked for.
  return existsSync(path) || (named !== undefined && demandsTls(tls.mode)) ? readPem(key, path) : undefined;
}

function readPem(key: string, path: string): string {
  return reading(key, () => {
    const text = readFileSync(path, 'utf8');
    if (!text.includes('-----BEGIN ')) throw new Error(`${path} is not in PEM format`);
    return text;
  });
}

function reading<T>(key: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    // Someone who pastes a key in place of its path must not find it in the log.
    const reason = explain(error).replace(/-----BEGIN .*/s, '…');
    throw new SslrError(`the ${key} file cannot be read (${reason})`, {
      code: 'TLS_FILE',
      remedy: `Set ${key} to the path of a PEM file that this account may read.`,
    });
  }
}

function createContext(options: SecureContextOptions): ConnectionOptions['secureContext'] {
  try {
    return createSecureContext(options);
  } catch (error) {
    const locked = typeof options.key === 'string' && options.key.includes('ENCRYPTED');
    throw new SslrError(`the TLS files cannot be used (${explain(error)})`, {
      code: 'TLS_FILE',
      remedy: `Check that ${locked ? 'sslpassword opens sslkey and that ' : ''}sslkey is the key of sslcert.`,
    });
  }
}

/** Unlike Node, libpq lets an IP address match the common name when the certificate lists no address. */
function nameMismatch(certificate: X509Certificate, host: string): Error | undefined {
  const listsAddresses = isIP(host) !== 0 && certificate.subjectAltName?.includes('IP Address:') === true;
  const match = listsAddresses
    ? certificate.checkIP(host)
    : certificate.checkHost(host, { partialWildcards: false, subject: isIP(host) ? 'always' : 'default' });
  if (match !== undefined) return undefined;
  const names = certificate.subjectAltName ?? certificate.subject.replaceAll('\n', ', ');
  return new SslrError(`the server's certificate is for ${names}, not for ${host}`, {
    code: 'ERR_TLS_CERT_ALTNAME_INVALID',
    remedy: 'Connect by a name in the certificate (hostaddr can give the address), or use sslmode=verify-ca.',
  });
}
