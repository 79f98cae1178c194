// Rules, filters and options go by names, and a rename on the source leaves them behind. So the state table records
// what is hidden by what no rename changes: a table's oid and a column's number.
import type { Lineage } from '../../catalog/lineage.js';
import { findNamed, show, showPart } from '../../catalog/names.js';
import type { Relation } from '../../catalog/relations.js';
import { hasParts, type Shape } from '../../catalog/shape.js';
import type { Config } from '../../config/config.js';
import { Derivations } from '../../plan/masks/derivations.js';
import type { Hidden, HiddenRecord } from '../../plan/masks/left-out.js';
import type { Plan } from '../../plan/plan.js';
import { isNamedInConfig } from '../../plan/selection.js';
import type { Suspect } from './lookalikes.js';
import type { SourceCatalog } from './source-catalog.js';

/** Such a name marks a table that is being loaded and will then be renamed. It was excluded only for that while. */
const PROVISIONAL = /(^|[\W_])(te?mp|new|next|stag(e|ing)|load(ing)?|import|swap)([\W_\d]|$)/i;

export class Renames {
  private readonly relations: ReadonlyMap<number, Relation>;
  private readonly derivations: Derivations;
  private readonly recorded: HiddenRecord['tables'];
  /** A rule that matched before a column took its name was written for another column. */
  private readonly olderRules: readonly string[];

  constructor(
    private readonly config: Config,
    private readonly catalog: SourceCatalog,
    record: HiddenRecord,
  ) {
    this.recorded = record.tables;
    this.olderRules = record.matched;
    this.relations = catalog.selection.inheritance.byOid;
    this.derivations = new Derivations(catalog.lineage, {
      of: (relation, column) => this.formerName(relation, column),
      opaque: undefined,
    });
  }

  isTracked({ source }: Plan): boolean {
    return source.oid in this.recorded;
  }

  /** The plan's columns that were hidden under another name, or derive from one that was. */
  suspects({ source }: Plan): Suspect[] {
    if (Object.keys(this.recorded).length === 0) return [];
    return source.columns.flatMap(({ name, number }): Suspect[] => {
      const former = this.formerName(source, name) ?? this.derivations.exposure(source.oid, number, hasParts(source));
      return former === undefined ? [] : [[name, former]];
    });
  }

  /** The plan's raw columns that were hidden, and have taken a name for which `untouched` had been written before. */
  underOlderRule({ source, columns }: Plan): Suspect[] {
    return columns.flatMap(({ name, mask }): Suspect[] => {
      const former = mask ? undefined : this.formerName(source, name);
      return former !== undefined && this.catalog.rules.speaksOf(source, name) ? [[name, former]] : [];
    });
  }

  /** The keys of the rules for columns that `record` still has under a former name. */
  rulesForRenamed(record: HiddenRecord['tables']): string[] {
    return Object.entries(record).flatMap(([oid, { place, columns }]) => {
      const relation = this.relations.get(Number(oid));
      const hasMoved = relation !== undefined && place !== this.labelWithParents(relation);
      return (this.catalog.lineage.byOid.get(Number(oid))?.columns ?? [])
        .filter(({ number, name }) => number in columns && (hasMoved || columns[number] !== name))
        .flatMap(({ name }) => this.catalog.rules.keysFor(Number(oid), name));
    });
  }

  /**
   * Gives the record of a table that was filtered or excluded under another name, if nothing holds its rows back now.
   */
  lostRestriction(oid: number): Hidden | undefined {
    const [hidden, relation] = [this.recorded[oid], this.relations.get(oid)];
    if (hidden?.rows === undefined || relation === undefined || hidden.place === this.labelWithParents(relation))
      return undefined;
    const isReleased =
      this.catalog.leftOut.restrictionOf(relation) !== undefined || isNamedInConfig(this.config, relation);
    // The partitions of a renamed table are released with it.
    const ancestors = this.catalog.selection.inheritance.ancestors(relation);
    const isPartOfReleased = ancestors.some(
      (whole) => this.recorded[whole.oid]?.rows !== undefined && !this.lostRestriction(whole.oid),
    );
    return isReleased || isPartOfReleased ? undefined : hidden;
  }

  /**
   * What is to be recorded now. The entry of a table that is `stopped`, or whose rename is unanswered, stays as it was.
   */
  record(stopped: ReadonlySet<string>): Record<string, Hidden> {
    const kept = Object.entries(this.recorded).filter(([oid]) => this.relations.has(Number(oid)));
    const record = new Map(kept);
    for (const relation of this.catalog.leftOut.concerned()) {
      const lineage = this.catalog.lineage.byOid.get(relation.oid);
      const isUnanswered = lineage?.columns.some(({ name }) => this.formerName(lineage, name) !== undefined) === true;
      if (stopped.has(show(relation)) || isUnanswered || this.lostRestriction(relation.oid)) continue;
      const columns = (lineage?.columns ?? []).filter(({ name }) => this.isHidden(relation.oid, name));
      const restriction = this.catalog.leftOut.restrictionOf(relation);
      const rows = restriction === 'exclude' && PROVISIONAL.test(show(relation)) ? undefined : restriction;
      const names = Object.fromEntries(columns.map(({ number, name }) => [number, name]));
      const entry = { place: this.labelWithParents(relation), columns: names, ...(rows && { rows }) };
      if (columns.length === 0 && rows === undefined) record.delete(String(relation.oid));
      else record.set(String(relation.oid), entry);
    }
    return Object.fromEntries(record);
  }

  /**
   * Names a relation together with its parents, as a partition that is detached keeps its name and still loses its
   * table's rules.
   */
  private labelWithParents(relation: Relation): string {
    return [relation, ...relation.parents].map(show).join(' of ');
  }

  private isHidden(oid: number, column: string): boolean {
    const rule = this.catalog.rules.ruleFor({ oid, withChildren: false }, column) ?? 'untouched';
    return rule !== 'untouched' || this.catalog.leftOut.omitsColumn(oid, column);
  }

  /** The name under which a column was hidden, if that has changed and the config says nothing of the new one. */
  private formerName(table: Lineage | Shape, column: string): string | undefined {
    const [hidden, relation] = [this.recorded[table.oid], this.relations.get(table.oid)];
    const former = hidden?.columns[findNamed<{ name: string; number: number }>(table.columns, column)?.number ?? 0];
    if (hidden === undefined || relation === undefined || former === undefined) return undefined;
    const hasMoved = hidden.place !== this.labelWithParents(relation);
    if (former === column && !hasMoved) return undefined;
    const isRuled = this.catalog.rules.speaksOf({ oid: table.oid, withChildren: false }, column, this.olderRules);
    if (isRuled || this.isHidden(table.oid, column)) return undefined;
    return hasMoved ? `${showPart(former)} of ${hidden.place}` : showPart(former);
  }
}
