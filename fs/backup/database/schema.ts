import type { Database } from 'sql.js';
import { FormatError } from '../../../grid/errors.js';

const TAHOE_VERSION = 2;
const DRIVE_VERSION = 1;

/** Tahoe-LAFS's tables, then ours. */
const TABLES = {
  version: '(version INTEGER)',
  local_files: '(path VARCHAR(1024) PRIMARY KEY, size INTEGER, mtime NUMBER, ctime NUMBER, fileid INTEGER)',
  caps: '(fileid INTEGER PRIMARY KEY AUTOINCREMENT, filecap VARCHAR(256) UNIQUE)',
  last_upload: '(fileid INTEGER PRIMARY KEY, last_uploaded TIMESTAMP, last_checked TIMESTAMP)',
  directories:
    '(dirhash VARCHAR(256) PRIMARY KEY, dircap VARCHAR(256), last_uploaded TIMESTAMP, last_checked TIMESTAMP)',
  drive_files:
    '(path BLOB, compress INTEGER, target INTEGER, record TEXT, PRIMARY KEY (path, compress)) WITHOUT ROWID',
  drive_directories: '(hash TEXT PRIMARY KEY, cap TEXT) WITHOUT ROWID',
  drive_targets: '(target INTEGER PRIMARY KEY, grid TEXT)',
  drive_checks: '(target INTEGER, cap TEXT, checked INTEGER, PRIMARY KEY (target, cap)) WITHOUT ROWID',
};

/** Adds the tables that are missing. Throws `FormatError` for a newer format, and any other error for damage. */
export function prepareSchema(database: Database, path: string): void {
  const valueOf = (sql: string): unknown => database.exec(sql)[0]?.values[0]?.[0];
  if (valueOf('PRAGMA integrity_check(1)') !== 'ok') throw new Error('it fails the integrity check');
  const refuseNewer = (found: unknown, known: number): void => {
    if (Number(found) > known)
      throw new FormatError(`${path} has format version ${Number(found)}; upgrade tahoe-drive`);
  };
  refuseNewer(valueOf('PRAGMA user_version'), DRIVE_VERSION);
  for (const [name, columns] of Object.entries(TABLES))
    database.run(`CREATE TABLE IF NOT EXISTS ${name} ${columns}`);
  refuseNewer(valueOf('SELECT version FROM version'), TAHOE_VERSION);
  for (const [name, columns] of Object.entries(TABLES)) {
    const names = columns.match(/(?<=^\(|, )[a-z_]+(?= )/g) ?? [];
    database.run(`SELECT ${names.join()} FROM ${name} LIMIT 0`);
  }
  database.run(`DELETE FROM version; INSERT INTO version VALUES (${TAHOE_VERSION})`);
  database.run(`PRAGMA user_version = ${DRIVE_VERSION}`);
}
