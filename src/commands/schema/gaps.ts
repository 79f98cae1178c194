// Compares what the two databases have besides their schemas and rows. Nothing here talks to a server.
import { THE_DATABASE, type Belongings, type Grant, type Role, type Securable } from '../../catalog/belongings.js';
import { showPart } from '../../catalog/names.js';
import { groupBy } from '../../lists.js';
import { identifier, literal } from '../../pg/quote.js';
import { FREEZE_SETTING } from '../../target/state/records.js';
import type { RestoreStep } from '../dump/steps.js';
import { abridge } from './drift.js';

/** Gaps are closed in this order, as each kind changes what is found of the later ones. */
export const GAP_KINDS = ['database owner', 'owner', 'privilege', 'setting', 'role'] as const;

/** Something that the source has, and the target lacks. */
export interface Gap {
  kind: (typeof GAP_KINDS)[number];
  /** What is lacking. It never holds the value of a setting, which may be a secret. */
  what: string;
  /** The application may fail without it. */
  isNeeded: boolean;
  /** The statement that closes it, where sslr is to try that. */
  step?: RestoreStep;
  isOfDatabase?: boolean;
  /** What the user can do, where no statement closes it. */
  remedy?: string;
}

export interface GapOptions {
  /** The source's roles that serve only sslr, so that the application can do without them. */
  ownRoles: readonly string[];
  /** The user may have stopped the writers by taking rights away. That must not follow them to the target. */
  mayBeFrozenByHand: boolean;
  /** The source is the new database, on which sslr's own role has kept what it could not hand over. */
  isReverse: boolean;
}

const MAKE_ROLES = 'Run `sslr schema --roles --full --apply`';
const ALL_DATA = /^pg_(read|write)_all_data$/;

/** These settings change no answer that the application gets, and most of them need a superuser. */
const UNSEEN_SETTING = /^(log_|debug_|track_|auto_explain\.|pg_stat_statements\.|pgaudit\.)/;

/** The values of these settings are lists of names, each of which must be quoted by itself. */
const LIST_SETTING = /^(search_path|temp_tablespaces|(local|session|shared)_preload_libraries)$/i;

function spellValue(name: string, value: string): string {
  if (!LIST_SETTING.test(name)) return literal(value);
  const elements = [...value.matchAll(/"((?:[^"]|"")*)"|[^\s,]+/g)];
  return elements.map(([bare, quoted]) => literal(quoted?.replaceAll('""', '"') ?? bare)).join(', ') || `''`;
}

function parseSettings(...lists: string[][]): Map<string, string> {
  return new Map(lists.flat().map((text) => [text.slice(0, text.indexOf('=')), text.slice(text.indexOf('=') + 1)]));
}

function stepOf(sql: string, about: string): RestoreStep {
  return { sql, about, stage: 'base', optional: true };
}

/** Where one of these two cannot be handed over, its owner's privileges are granted like any others. */
function isShared(title: string): boolean {
  return title === THE_DATABASE || title === 'the schema public';
}

function hasGrant(grants: readonly Grant[], { privilege, grantee, grantable }: Grant): boolean {
  return grants.some(
    (each) => each.privilege === privilege && each.grantee === grantee && (each.grantable || !grantable),
  );
}

function granteeOf({ grantee }: Grant): string {
  return grantee === null ? 'PUBLIC' : showPart(grantee);
}

class Comparison {
  readonly gaps: Gap[] = [];
  private readonly sourceRoles: Map<string, Role>;
  private readonly targetRoles: Map<string, Role>;
  /** The roles that own something in the database, or have been granted something in it. */
  private readonly entitled = new Set<string>();

  constructor(
    private readonly source: Belongings,
    private readonly target: Belongings,
    private readonly options: GapOptions,
  ) {
    this.sourceRoles = new Map(source.roles.map((role) => [role.name, role]));
    this.targetRoles = new Map(target.roles.map((role) => [role.name, role]));
    const onTarget = new Map(target.securables.map((each) => [each.title, each]));
    for (const wanted of source.securables) {
      const found = onTarget.get(wanted.title) ?? (wanted.firstGrants && { ...wanted, grants: wanted.firstGrants });
      if (!found) continue;
      this.compareOwners(wanted, found);
      this.compareGrants(wanted, found);
      this.compareRevokes(wanted, found);
    }
    this.compareDatabases();
    this.compareRoles();
  }

  /** A superuser can do everything anyway, and one that the target lacks belongs to the source's server. */
  private needsNothing(name: string): boolean {
    const { isReverse, ownRoles } = this.options;
    const role = this.targetRoles.get(name) ?? this.sourceRoles.get(name);
    return role?.superuser === true || (isReverse && ownRoles.includes(name));
  }

  private compareOwners({ title, owner, alterAs }: Securable, found: Securable): void {
    if (alterAs === null || (this.options.isReverse && this.needsNothing(owner))) return;
    const isNeeded = !this.needsNothing(owner);
    if (isNeeded) this.entitled.add(owner);
    const isOfDatabase = title === THE_DATABASE;
    if (owner === found.owner || (!isNeeded && isShared(title)) || (isNeeded && !this.targetRoles.has(owner))) return;
    const what = `${showPart(owner)} as the owner of ${title}`;
    const step = stepOf(`alter ${found.alterAs} owner to ${identifier(owner)}`, what);
    if (found.schema !== null) step.handOver = { role: identifier(owner), schema: found.schema };
    this.gaps.push({
      kind: isOfDatabase ? 'database owner' : 'owner',
      what,
      isNeeded: isNeeded && !isShared(title),
      step,
      isOfDatabase,
    });
  }

  private noteGrant(found: Securable, what: string, isNeeded: boolean, sql: string): void {
    const step = stepOf(found.prefix + sql, what);
    this.gaps.push({ kind: 'privilege', what, isNeeded, step, isOfDatabase: found.title === THE_DATABASE });
  }

  private compareGrants({ title, owner, grants, firstGrants }: Securable, found: Securable): void {
    const isDefault = found.prefix !== '';
    if (isDefault && !this.needsNothing(owner)) this.entitled.add(owner);
    if (isDefault && !this.targetRoles.has(owner)) return;
    for (const grant of grants) {
      const { privilege, grantee, grantable } = grant;
      // Only some versions know MAINTAIN. An owner's own privileges come with the object.
      const comesWithIt = grantee === owner && !firstGrants && !isShared(title);
      if (privilege === 'MAINTAIN' || comesWithIt || (grantee !== null && this.needsNothing(grantee))) continue;
      const isOwn = grantee !== null && this.options.ownRoles.includes(grantee);
      if (grantee !== null && !isOwn) this.entitled.add(grantee);
      if ((grantee !== null && !this.targetRoles.has(grantee)) || hasGrant(found.grants, grant)) continue;
      // No role lacks what PUBLIC has. Before PostgreSQL 15 only a superuser can change that for the schema public.
      const isNeeded =
        !isOwn && !(isDefault && this.needsNothing(owner)) && !hasGrant(found.grants, { ...grant, grantee: null });
      const sql = `grant ${privilege} ${found.on} to ${granteeOf(grant)}${grantable ? ' with grant option' : ''}`;
      this.noteGrant(found, `${privilege} on ${title} for ${granteeOf(grant)}`, isNeeded, sql);
    }
  }

  /** Finds what the source has taken away from PUBLIC or from one of its roles. The target's own roles keep theirs. */
  private compareRevokes({ title, owner, grants }: Securable, found: Securable): void {
    const { mayBeFrozenByHand, isReverse, ownRoles } = this.options;
    const spared = [owner, found.owner, this.target.database.role, ...ownRoles];
    for (const grant of found.grants) {
      const { privilege, grantee } = grant;
      const isKept =
        grantee === null
          ? mayBeFrozenByHand && title === THE_DATABASE
          : mayBeFrozenByHand || isReverse || spared.includes(grantee) || !this.sourceRoles.has(grantee);
      if (isKept || privilege === 'MAINTAIN' || hasGrant(grants, { ...grant, grantable: false })) continue;
      const from = granteeOf(grant);
      this.noteGrant(
        found,
        `the revoke of ${privilege} on ${title} from ${from}`,
        false,
        `revoke ${privilege} ${found.on} from ${from}`,
      );
    }
  }

  private compareSettings(wanted: Map<string, string>, found: Map<string, string>, role?: string): void {
    const database = `database ${identifier(this.target.database.name)}`;
    const subject = role === undefined ? database : `role ${identifier(role)} in ${database}`;
    // A read-only database is a frozen one, and sslr itself must be able to write.
    const staysWritable = role === undefined || role === this.target.database.role || this.options.mayBeFrozenByHand;
    for (const [name, value] of wanted) {
      if (found.get(name) === value || (name === FREEZE_SETTING && staysWritable)) continue;
      const what = `the setting ${name} of ${role === undefined ? THE_DATABASE : showPart(role)}`;
      const step = stepOf(
        `alter ${subject} set ${name.split('.').map(identifier).join('.')} to ${spellValue(name, value)}`,
        what,
      );
      const isSpared = role !== undefined && (this.needsNothing(role) || !this.entitled.has(role));
      this.gaps.push({
        kind: 'setting',
        what,
        isNeeded: !isSpared && !UNSEEN_SETTING.test(name),
        step,
        isOfDatabase: true,
      });
    }
  }

  private compareDatabases(): void {
    const [wanted, found] = [this.source.database, this.target.database];
    const database = `database ${identifier(found.name)}`;
    const note = (what: string, sql: string) =>
      this.gaps.push({ kind: 'setting', what, isNeeded: false, step: stepOf(sql, what), isOfDatabase: true });
    this.compareSettings(parseSettings(wanted.settings), parseSettings(found.settings));
    const { connectionLimit: limit, comment } = wanted;
    if (limit > 0 && limit !== found.connectionLimit && !this.options.mayBeFrozenByHand)
      note("the database's connection limit", `alter ${database} connection limit ${limit}`);
    if (comment !== null && comment !== found.comment)
      note("the database's comment", `comment on ${database} is ${literal(comment)}`);
  }

  /** The application may log in as any member of a role that is entitled to something. */
  private addMembers(): void {
    const isOthers = (role: Role) => !this.options.ownRoles.includes(role.name) && !this.needsNothing(role.name);
    const members = groupBy(this.source.roles.filter(isOthers), ({ memberOf }) => memberOf);
    for (const role of this.source.roles.filter(isOthers))
      if (role.settingsHere.length > 0 || role.ownsLargeObjects) this.entitled.add(role.name);
    // A set's loop also visits what is added to it.
    for (const name of this.entitled)
      for (const member of name.startsWith('pg_') ? [] : (members.get(name) ?? [])) this.entitled.add(member.name);
  }

  private compareRoles(): void {
    this.addMembers();
    for (const role of this.source.roles) {
      const [name, found] = [showPart(role.name), this.targetRoles.get(role.name)];
      const isNeeded = this.entitled.has(role.name);
      const mayBeUsed = role.isConnected || role.memberOf.some((group) => ALL_DATA.test(group));
      const isInUse = isNeeded || (mayBeUsed && !this.options.ownRoles.includes(role.name));
      const note = (what: string, needed: boolean, remedy: string) =>
        this.gaps.push({ kind: 'role', what, isNeeded: needed, remedy });
      if (found === undefined) {
        if (isInUse) note(`the role ${name}`, isNeeded, MAKE_ROLES);
        continue;
      }
      // The role's settings for all databases are given to it in this one alone.
      const wanted = parseSettings(isNeeded ? role.settings : [], role.settingsHere);
      this.compareSettings(wanted, parseSettings(found.settings, found.settingsHere), role.name);
      if (!isInUse || found.superuser) continue;
      for (const group of role.memberOf.filter(
        (each) => !found.memberOf.includes(each) && this.targetRoles.has(each),
      )) {
        if (this.entitled.has(group) || ALL_DATA.test(group))
          note(
            `GRANT ${showPart(group)} TO ${name}`,
            isNeeded || role.isConnected,
            'Have a privileged role run that on the target',
          );
      }
      const attributes = { LOGIN: 'login', SUPERUSER: 'superuser', BYPASSRLS: 'bypassesRowSecurity' } as const;
      for (const [word, field] of Object.entries(attributes))
        if (role[field] && !found[field])
          note(`${word} for ${name}`, false, 'If the application relies on that, have a privileged role give it');
    }
  }
}

export function findGaps(source: Belongings, target: Belongings, options: GapOptions): Gap[] {
  return new Comparison(source, target, options).gaps;
}

/** A sentence for each group of gaps that have one cause. */
export function describeGaps(gaps: readonly Gap[]): string[] {
  return [...groupBy(gaps, ({ remedy }) => [remedy])].map(([remedy, alike]) =>
    `The target lacks ${abridge([...new Set(alike.map(({ what }) => what))], 10)}. ${remedy ?? ''}`.trim(),
  );
}
