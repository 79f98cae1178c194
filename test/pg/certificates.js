import fs from 'node:fs';
import path from 'node:path';
import { mustRun } from '../support/index.js';

const CONFIG = `
[req]
distinguished_name = name
[name]
[ca]
default_ca = authority
[authority]
database = index.txt
default_md = sha256
default_crl_days = 2
`;

/** Writes NAME.crt and NAME.key for `ca`, `other` (an unrelated authority), `server`, `client` and `stranger`. */
export async function makeCertificates(openssl, dir) {
  const run = (line) => mustRun(openssl, line.split(' '), { cwd: dir });
  const make = (name, subject, more) =>
    run(
      `req -config openssl.cnf -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=${subject} ` +
        `-keyout ${name}.key -out ${name}.crt ${more}`,
    );
  fs.writeFileSync(path.join(dir, 'openssl.cnf'), CONFIG);
  fs.writeFileSync(path.join(dir, 'index.txt'), '');
  for (const name of ['ca', 'other']) await make(name, name, '-addext basicConstraints=critical,CA:true');
  await make('server', 'db', '-CA ca.crt -CAkey ca.key -addext subjectAltName=DNS:db.test');
  await make('client', 'holder', '-CA ca.crt -CAkey ca.key');
  await make('stranger', 'holder', '-CA other.crt -CAkey other.key');
  await run('pkey -in client.key -aes256 -passout pass:sesame -out locked.key');
  const authority = 'ca -config openssl.cnf -cert ca.crt -keyfile ca.key';
  await run(`${authority} -gencrl -out empty.crl`);
  await run(`${authority} -revoke server.crt`);
  await run(`${authority} -gencrl -out revoked.crl`);
}
