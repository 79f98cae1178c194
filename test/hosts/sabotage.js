/** Puts a function in a built-in one's place, which raises where `when` holds and otherwise calls the real one. */
export async function sabotage(session, name, when = 'true') {
  const { parameters, result, count } = (
    await session.sql(`
      select pg_get_function_arguments(oid) as parameters, pg_get_function_result(oid) as result, pronargs as count
      from pg_proc where proname = '${name}'`)
  )[0];
  const call = `pg_catalog.real_${name}(${Array.from({ length: count }, (_, n) => `$${n + 1}`).join()})`;
  await session.sql(`
    create or replace function pg_catalog.refuse_if(bool) returns bool language plpgsql as
      $$ begin if $1 then raise 'not supported here' using errcode = '55000'; end if; return true; end $$;
    alter function pg_catalog.${name} rename to real_${name};
    create function pg_catalog.${name}(${parameters}) returns ${result} language sql as
      $$ select ${call} where pg_catalog.refuse_if(${when}) $$`);
}
