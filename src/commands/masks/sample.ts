// Has the source look at a sample of a table. No value comes back: only counts, and the keys of JSON documents.
import { ownRows } from '../../catalog/shape.js';
import { identifier } from '../../pg/quote.js';
import type { Query } from '../../pg/session.js';
import { familyOf } from '../../plan/casts.js';
import { asJsonb } from '../../plan/masks/json.js';
import type { Plan, PlanColumn } from '../../plan/plan.js';
import type { Reader } from '../../source/reader.js';
import { countPatterns, type Counted } from './patterns.js';

/** The pages to read of a table, and the rows to read where there are no pages to choose. */
const PAGES = 30;
const FIRST_ROWS = 2000;
/** With fewer rows than this, the pages were mostly empty, and the table's first rows serve instead. */
const FEW_ROWS = 50;
const MOST_CHARACTERS = 1000;
/** Of a JSON column, so many documents are taken apart, each into so many parts. */
const MOST_DOCUMENTS = 200;
const MOST_PARTS = 300;

export interface JsonPath extends Counted {
  /** A key that may be data itself is `*`, and so is the place in an array. */
  steps: string[];
  holdsNumbers: boolean;
}

export interface ColumnSample {
  text?: Counted;
  /** For dates: how many there were, if they are spread as people's birth dates are. */
  birthDates?: number;
  paths?: JsonPath[];
  /** Some of the documents' keys are mail addresses. */
  hasPersonalKeys?: boolean;
}

export function holdsText({ rawType }: PlanColumn): boolean {
  return familyOf(rawType.replace(/\[\]$/, '')) === 'text' || /^(xml|jsonb?\[\]|.+\.hstore)$/.test(rawType);
}

/** The rows to look at. */
async function chooseRows(reader: Reader, plan: Plan): Promise<(list: string) => string> {
  const from = (how: string) => (list: string) => `(select ${list} from ${ownRows(plan.source)} ${how})`;
  const pages = reader.extent(plan).heapBytes / 8192;
  if (!plan.hasXmin) return from(`limit ${FIRST_ROWS}`);
  const spread = from(`tablesample system (${(100 * PAGES) / Math.max(pages, PAGES)}) repeatable (0)`);
  if (pages <= PAGES) return spread;
  const enough = await reader.rows(`select from ${spread('')} sampled offset ${FEW_ROWS} limit 1`, 'limited');
  return enough.length > 0 ? spread : from(`limit ${FIRST_ROWS}`);
}

function textsQuery(rows: string): Query<Counted & { place: number }> {
  return `select place::int, ${countPatterns()} from ${rows} sampled(texts), unnest(texts) with ordinality t(v, place) group by place`;
}

/** People are between 5 and 105 years old, and their ages differ. The dates of business mostly reach up to today. */
function birthsQuery(rows: string): Query<{ place: number; count: number }> {
  return `
    select place::int, count(*)::int from ${rows} sampled(days), unnest(days) with ordinality t(day, place),
      lateral (select case when isfinite(day) then (current_date - day) / 365.25 end as age) a
    where age is not null group by place
    having count(*) >= 10 and avg((age between 5 and 105)::int) >= 0.95 and avg(age) >= 20 and stddev(age) >= 5`;
}

/** A key is shown only if it looks like a field's name, and many documents have it or it is a usual name. */
function pathsQuery(rows: string): Query<JsonPath & { hasPersonalKeys: boolean }> {
  const ifIs = (type: string) => `case when jsonb_typeof(part) = '${type}' then part end`;
  const usual = `^(user|customer|contact|billing|shipping|profile|items|data|[a-z]*_?(e?mail|phone|name|address|token|password|secret|ssn))s?$`;
  return `
    with documents as materialized (
      select * from (select row_number() over () as document, value from ${rows} sampled(value) where value is not null) numbered
      order by hashint8(document) limit ${MOST_DOCUMENTS}),
    nodes as materialized (
      select document, steps, jsonb_typeof(part) as type,
             case when jsonb_typeof(part) in ('string', 'number') then left(part #>> '{}', ${MOST_CHARACTERS}) end collate "C" as v
      from documents, lateral (
        with recursive walk(steps, part) as (
          select '{}'::text[] collate "C", documents.value
          union all
          select steps || member.key, member.value from walk, lateral (
            select * from jsonb_each(${ifIs('object')})
            union all (select '*', * from jsonb_array_elements(${ifIs('array')}) limit 5)) member)
        select * from walk limit ${MOST_PARTS}) parts),
    fields as (
      select coalesce(jsonb_object_agg(key, true), '{}') as known from (
        select steps[cardinality(steps)] as key, count(distinct document) as seen from nodes group by 1) keys
      where key ~ '^[A-Za-z_$@][A-Za-z_-]{0,40}[0-9]?$' and (key ~* '${usual}' or seen >= greatest(3, (select count(*) from documents) / 50))),
    paths as (
      select array(select case when known ? step then step else '*' end from unnest(steps) step) as steps, type, v
      from nodes, fields where v is not null)
    select to_json(steps) as steps, bool_and(type = 'number') as "holdsNumbers", ${countPatterns()},
           (select bool_or(array_to_string(steps, ' ') ~ '[^ ]@[^ ]+[.]') from nodes) as "hasPersonalKeys"
    from paths group by paths.steps order by paths.steps`;
}

/** Gives what was found of each of these columns, by its name. */
export async function sampleColumns(
  reader: Reader,
  plan: Plan,
  columns: readonly PlanColumn[],
): Promise<Map<string, ColumnSample>> {
  const samples = new Map(columns.map(({ name }): [string, ColumnSample] => [name, {}]));
  const note = (column: PlanColumn | undefined, found: ColumnSample) => samples.set(column?.name ?? '', found);
  const rows = await chooseRows(reader, plan);
  const inArray = (some: readonly PlanColumn[], sql: (name: string) => string) =>
    rows(`array[${some.map(({ name }) => sql(identifier(name))).join(', ')}]`);

  const texts = columns.filter(holdsText);
  const textRows = inArray(texts, (name) => `left(${name}::text collate "C", ${MOST_CHARACTERS})`);
  for (const { place, ...text } of texts.length > 0 ? await reader.rows(textsQuery(textRows), 'limited') : [])
    note(texts[place - 1], { text });

  const dates = columns.filter(({ rawType }) => ['date', 'timestamp'].includes(familyOf(rawType)));
  const dateRows = inArray(dates, (name) => `${name}::date`);
  for (const { place, count } of dates.length > 0 ? await reader.rows(birthsQuery(dateRows), 'limited') : [])
    note(dates[place - 1], { birthDates: count });

  for (const column of columns.filter(({ rawType }) => /^jsonb?$/.test(rawType))) {
    const sql = identifier(column.name);
    // A large document would cost more to take apart than all the others.
    const documents = rows(
      `case when pg_column_size(${sql}) < 32768 then ${asJsonb({ ...column, sql, type: column.rawType })} end`,
    );
    const paths = await reader.rows(pathsQuery(documents), 'limited');
    note(column, { paths, hasPersonalKeys: paths[0]?.hasPersonalKeys });
  }
  return samples;
}
