import { findNamed, show, showPart } from '../../catalog/names.js';
import type { Server } from '../../catalog/server.js';
import { createExtension } from '../../catalog/type-ddl.js';
import type { Run } from '../../engine/run.js';
import { nothingIfRefused } from '../../pg/codes.js';
import { literal, type QualifiedName } from '../../pg/quote.js';
import { firstOf, type Query } from '../../pg/session.js';
import type { Findings } from './findings.js';

interface Rights {
  readOnly: boolean;
  temporary: boolean;
  create: boolean;
  superuser: boolean;
  schemas: { name: string; usage: boolean; create: boolean }[];
}

interface Extension {
  name: string;
  installed: boolean;
  trusted: boolean;
}

const RIGHTS_QUERY: Query<Rights> = `
  select current_setting('default_transaction_read_only')::bool as "readOnly",
         current_setting('is_superuser')::bool as superuser,
         has_database_privilege(current_database(), 'temporary') as temporary,
         has_database_privilege(current_database(), 'create') as create,
         (select json_agg(s) from (
            select nspname as name, has_schema_privilege(oid, 'usage') as usage,
                   has_schema_privilege(oid, 'create') as create from pg_namespace) s) as schemas`;

// Before PostgreSQL 13 there is no `trusted`, hence the JSON.
const AVAILABLE_QUERY: Query<Extension> = `
  select a.name, a.installed_version is not null as installed,
         not v.superuser or coalesce((to_jsonb(v) ->> 'trusted')::bool, false) as trusted
  from pg_available_extensions a
  left join pg_available_extension_versions v on v.name = a.name and v.version = a.default_version`;

function tableRightsQuery({ schema, name }: QualifiedName): Query<{ owned: boolean; lacking: string[] | null }> {
  return `
    select pg_has_role(c.relowner, 'usage') as owned,
           (select json_agg(p) from unnest('{SELECT,INSERT,UPDATE,DELETE}'::text[]) p
            where not has_table_privilege(c.oid, p)) as lacking
    from pg_class c join pg_namespace n on n.oid = c.relnamespace
    where n.nspname = ${literal(schema)} and c.relname = ${literal(name)}`;
}

/** Asks the target whether it would allow what a sync is going to do, since a check may not try it. */
export class TargetRights {
  private readonly role: string;
  private readonly database: string;

  private constructor(
    private readonly run: Run,
    private readonly findings: Findings,
    private readonly rights: Rights & { extensions: Extension[] },
    private readonly server: Server,
  ) {
    this.role = showPart(server.role);
    this.database = `DATABASE ${showPart(server.database)}`;
  }

  static async read(run: Run, server: Server, findings: Findings): Promise<TargetRights> {
    const rights = firstOf(await run.ask('target', RIGHTS_QUERY));
    const extensions = await run.ask('target', AVAILABLE_QUERY).catch(nothingIfRefused);
    return new TargetRights(run, findings, { ...rights, extensions }, server);
  }

  needWrites(): void {
    if (!this.rights.temporary) this.lack(null, 'TEMPORARY', this.database, 'to stage changed rows');
    if (!this.rights.readOnly) return;
    const message = 'The target is read-only: default_transaction_read_only is on';
    const remedy = 'Turn it off for the target role. Check that the two sides are not swapped.';
    this.findings.add('error', null, message, remedy);
  }

  needToCreateIn(name: string): void {
    const schema = findNamed(this.rights.schemas, name);
    if (schema === undefined) {
      if (!this.rights.create) this.lack(null, 'CREATE', this.database, 'to make schemas');
    } else if (!schema.usage || !schema.create) {
      const privileges = schema.usage ? 'CREATE' : 'USAGE, CREATE';
      this.lack(null, privileges, `SCHEMA ${showPart(name)}`, 'to make tables and types');
    }
  }

  /** Notes the privileges that the role lacks to write the table. Resolves to false if the role cannot even read it. */
  async needToWrite(label: string | null, table: QualifiedName & { schemaUsable?: boolean }): Promise<boolean> {
    const [{ owned, lacking } = { owned: true, lacking: null }] = await this.run.ask('target', tableRightsQuery(table));
    if (table.schemaUsable === false)
      this.lack(null, 'USAGE', `SCHEMA ${showPart(table.schema)}`, 'to reach its tables');
    if (lacking !== null) this.lack(label, lacking.join(', '), show(table), 'to keep it up to date');
    if (!owned && label !== null) {
      const message = `The target role ${this.role} does not own ${show(table)}, so it cannot add an index or follow a change`;
      this.findings.add('warning', label, message, this.ownerRemedy(table));
    }
    return table.schemaUsable !== false && !lacking?.includes('SELECT');
  }

  /** Notes an error if the role does not own the table, for work that only its owner may do. */
  async needToOwn(label: string | null, table: QualifiedName, purpose: string): Promise<void> {
    const [rights] = await this.run.ask('target', tableRightsQuery(table));
    if (rights?.owned !== false) return;
    const message = `The target role ${this.role} must own ${show(table)} to ${purpose}`;
    this.findings.add('error', label, message, this.ownerRemedy(table));
  }

  /** Notes a finding of this `level` if the extension cannot be created. */
  needExtension(label: string, extension: { name: string; schema: string }, level: 'error' | 'warning'): void {
    const { name } = extension;
    const { byHand, remedy } = createExtension(extension, this.server.role);
    const known = findNamed(this.rights.extensions, name);
    // Where the server will not list them, only the trial can tell.
    if (this.rights.extensions.length === 0) return;
    if (known === undefined) {
      this.findings.add(level, label, `The target's server does not have the extension ${name}`, remedy);
    } else if (!known.installed && !this.rights.superuser && !(known.trusted && this.rights.create)) {
      // A managed service may let its administrators create what the catalog reserves for superusers.
      const message = `The target lacks the extension ${name}, and the role ${this.role} may not be allowed to create it`;
      this.findings.add(level, label, message, `Have a privileged role run on the target: ${byHand}`);
    }
  }

  private ownerRemedy(table: QualifiedName): string {
    return `Run on the target: ALTER TABLE ${show(table)} OWNER TO ${this.role};`;
  }

  private lack(label: string | null, privileges: string, object: string, purpose: string): void {
    const message = `The target role ${this.role} needs ${privileges} on ${object.replace(/^[A-Z]+ /, (kind) => `the ${kind.toLowerCase()}`)} ${purpose}`;
    this.findings.add('error', label, message, `Run on the target: GRANT ${privileges} ON ${object} TO ${this.role};`);
  }
}
