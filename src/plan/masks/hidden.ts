/** What the config hides of one relation of the source. */
export interface Hidden {
  /** The relation's label, with the labels of the tables that it is part of. */
  place: string;
  /** The names of the columns that are masked or left out, by their numbers. */
  columns: Record<string, string>;
  rows?: 'filter' | 'exclude';
}

export interface HiddenRecord {
  /** What is hidden of each relation, by its oid. */
  tables: Record<string, Hidden>;
  /** The names in rules, excludes and filters that have matched something at some time, and so are not mistyped. */
  matched: string[];
}
