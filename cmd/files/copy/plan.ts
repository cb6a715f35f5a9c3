import pLimit from 'p-limit';
import { TahoeError } from '../../../grid/errors.js';
import type { Report } from './report.js';
import type { DirectorySource, FileSource, Source } from './sources.js';

/** A directory can be linked many times over, so a few of them can stand for a tree without end. */
const MAX_ENTRIES = 2_000_000;
const MAX_DEPTH = 1000;
const PARALLEL_LISTINGS = 8;

/** What goes into one directory of the destination. */
export interface Plan {
  readonly parent: Plan | undefined;
  readonly name: string;
  readonly entries: Map<string, FileSource | Plan>;
}

/** A source without a name is a directory whose content is meant. */
export type NamedSource = readonly [name: string | undefined, source: Source];

interface Trail {
  readonly identity: string;
  readonly depth: number;
  readonly above: Trail | undefined;
}

/** The path below the destination. */
export function pathIn(plan: Plan, name: string): string {
  const names = [name];
  for (let each = plan; each.parent; each = each.parent) names.push(each.name);
  return names.reverse().join('/');
}

function isOnTrail(trail: Trail | undefined, identity: string): boolean {
  for (let each = trail; each; each = each.above) if (each.identity === identity) return true;
  return false;
}

/**
 * Reads all sources before anything is written: a clash is found in time, and a directory can be copied
 * into itself. `storedName` gives a name as the destination keeps it.
 */
export async function makePlan(
  sources: readonly NamedSource[],
  storedName: (name: string) => string,
  report: Report,
): Promise<Plan> {
  const limit = pLimit(PARALLEL_LISTINGS);
  const listings = new Map<string, Promise<NamedSource[]>>();
  let entries = 0;

  function list(source: DirectorySource): Promise<NamedSource[]> {
    const listing = listings.get(source.identity) ?? limit(() => (report.stopped ? [] : source.list()));
    listings.set(source.identity, listing);
    return listing;
  }

  function place(plan: Plan, name: string, source: FileSource | DirectorySource): FileSource | Plan {
    const other = plan.entries.get(name);
    if (other && (source.kind === 'file' || 'kind' in other)) {
      throw new TahoeError(
        `cannot copy multiple files with the same name into the same target directory: ${pathIn(plan, name)}`,
      );
    }
    if (++entries > MAX_ENTRIES) {
      throw new TahoeError(`the sources have over ${MAX_ENTRIES} files and directories; copy them in parts`);
    }
    const entry = other ?? (source.kind === 'file' ? source : { parent: plan, name, entries: new Map() });
    plan.entries.set(name, entry);
    return entry;
  }

  async function addDirectory(
    plan: Plan,
    name: string | undefined,
    source: DirectorySource,
    above?: Trail,
  ): Promise<void> {
    const path = (): string => pathIn(plan, name ?? '.');
    const trail = { identity: source.identity, depth: (above?.depth ?? 0) + 1, above };
    if (isOnTrail(above, source.identity)) {
      report.skip(path(), 'it leads back to a directory above it');
      return;
    }
    if (trail.depth > MAX_DEPTH) throw new TahoeError(`the sources are over ${MAX_DEPTH} directories deep`);
    const children = await report.attempt(path, () => list(source));
    if (children)
      await addAll(
        name === undefined ? plan : (place(plan, storedName(name), source) as Plan),
        children,
        trail,
      );
  }

  /** Directories are listed ahead in parallel, but entered one at a time, which bounds memory. */
  async function addAll(plan: Plan, children: readonly NamedSource[], trail?: Trail): Promise<void> {
    for (const [, source] of children) if (source.kind === 'directory') list(source).catch(() => undefined);
    for (const [name, source] of children) {
      if (source.kind === 'directory') await addDirectory(plan, name, source, trail);
      else if (source.kind === 'file') {
        place(plan, storedName(name ?? ''), source);
        report.expect(source.size);
      } else if (source.loss) report.fail(pathIn(plan, name ?? ''), source.reason);
      else report.skip(pathIn(plan, name ?? ''), source.reason);
    }
  }

  const top: Plan = { parent: undefined, name: '', entries: new Map() };
  await addAll(top, sources).finally(() => limit.clearQueue());
  return top;
}
