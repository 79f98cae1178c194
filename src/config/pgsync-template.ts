import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, statSync } from 'node:fs';

function mentions(file: string, word: RegExp): boolean {
  return statSync(file, { throwIfNoEntry: false })?.isFile() === true && word.test(readFileSync(file, 'utf8'));
}

/** The tables in which the Rails, Django or Laravel project in the current folder records its migrations. */
function migrationTables(): string[] {
  return [
    ...(existsSync('bin/rails') ? ['ar_internal_metadata', 'schema_migrations'] : []),
    ...(mentions('manage.py', /django/i) ? ['django_migrations'] : []),
    ...(existsSync('artisan') ? ['migrations'] : []),
  ];
}

function deploysToHeroku(): boolean {
  const { status, stdout } = spawnSync('git', ['remote', '-v'], { encoding: 'utf8' });
  return status === 0 && stdout.includes('git.heroku.com');
}

/** A first .pgsync.yml for the project in the current folder. */
export function renderPgsyncConfig(): string {
  const excluded = migrationTables().map((table) => `  - ${table}`);
  const exclude = excluded.length > 0 ? ['exclude:', ...excluded] : ['# exclude:', '#   - audit_log'];
  return `# The database to read. A $(command) is run by the shell, which keeps the password out of this file.
# Use sslmode=verify-full where the server's certificate allows it.
from: $(${deploysToHeroku() ? 'heroku config:get DATABASE_URL' : 'your_command_that_prints_the_url'})?sslmode=require

# The database whose rows are replaced. One on another machine also needs to_safe: true.
to: postgres://localhost:5432/app_development

# The tables to leave alone.
${exclude.join('\n')}

# Where to look for tables. By default, on the source's search path.
# schemas:
#   - public

# Sets of tables, to be pulled by name, as in \`sslr pull order:123\`.
# groups:
#   order:
#     orders: "where id = {1}"
#     order_lines: "where order_id = {1}"

# What to hide. The rules run on the source, and \`sslr masks\` finds more columns that need one.
data_rules:
  email: unique_email
  phone: unique_phone
  last_name: random_letter
  birthday: random_date
  encrypted_*: null

# The key for rules whose values look real, such as fake_name.
# mask_secret: \${MASK_SECRET}
`;
}
