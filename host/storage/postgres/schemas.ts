import { createHash } from 'node:crypto'
import { HOST_ID } from '../../manifest/names.ts'
import { KEY_NOTICE } from './connection.ts'
import { quoteName } from './sql-text.ts'

const LONGEST_NAME = 63

/** Every schema of Mortise's has such a name, and no other schema is ever touched. */
export const SCHEMA_PATTERN = 'mortise_(host|plugin_[a-z0-9_]+)'

export function schemaOf(owner: string): string {
  const name = owner === HOST_ID ? 'mortise_host' : `mortise_plugin_${owner.replaceAll('-', '_')}`
  if (name.length < LONGEST_NAME) return name
  // PostgreSQL would cut it short without a word, and two plugins could then share their data.
  return `${name.slice(0, LONGEST_NAME - 17)}_${createHash('sha256').update(owner).digest('hex').slice(0, 16)}`
}

/** The number of the advisory lock with this name. */
export function lockOf(name: string): string {
  return String(createHash('sha256').update(`mortise ${name}`).digest().readBigUInt64BE() >> 1n)
}

/** What a schema holds from the start. */
export function schemaSetUp(schema: string): string[] {
  const name = quoteName(schema)
  return [
    `create schema if not exists ${name}`,
    `create table if not exists ${name}.mortise_migrations (name text collate "C" primary key, applied_at text not null)`,
    // An identity column alone refuses a null key, and goes on to hand out keys that were inserted by hand.
    `create or replace function ${name}.mortise_fill_key() returns trigger language plpgsql as $body$
      declare key_column text; counter regclass; given bigint;
      begin
        select attname into key_column from pg_attribute
          where attrelid = tg_relid and attidentity <> '' and not attisdropped;
        if key_column is null then return new; end if;
        counter := pg_get_serial_sequence(tg_relid::regclass::text, key_column);
        execute format('select ($1).%I', key_column) into given using new;
        if given is null then
          given := nextval(counter);
          new := jsonb_populate_record(new, jsonb_build_object(key_column, given));
        elsif given > coalesce(pg_sequence_last_value(counter), 0) then
          perform setval(counter, given);
        end if;
        raise notice using errcode = '${KEY_NOTICE}', message = given::text;
        return new;
      end $body$`,
  ]
}

export function keyTrigger(table: string): string {
  return `create trigger mortise_key before insert on ${table} for each row execute function mortise_fill_key()`
}
