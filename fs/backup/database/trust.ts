import { crc32 } from 'node:zlib';
import { DAY_MS } from '../../../grid/storage/expiry/rule.js';
import type { DatabaseFile } from './database-file.js';

/** Well inside a lease's 31 days. Each cap has its own age between these, so that no night gets them all. */
const DUE_FROM_MS = 7 * DAY_MS;
const DUE_BY_MS = 14 * DAY_MS;
const SAMPLES = [
  ['checked', 3],
  ['checked DESC', 3],
  ['random()', 10],
] as const;

const isLiteral = (cap: string): boolean => cap.startsWith('URI:LIT:') || cap.startsWith('URI:DIR2-LIT:');

/**
 * Which caps may be linked unchecked: those of the target's newest snapshot, which `forget` never removes,
 * and those stored or checked since.
 */
export class Trust {
  checked = 0;
  readonly #used = new Set<string>();
  readonly #checking = new Map<string, Promise<boolean>>();

  constructor(
    private readonly file: DatabaseFile,
    private readonly target: number,
    private readonly check: (cap: string) => Promise<boolean>,
    private readonly now: () => number,
  ) {}

  /** Forgets every check when `grid` has changed, or a sample of the caps is not all healthy. */
  async review(grid: string): Promise<void> {
    const { file, target } = this;
    const isSameGrid = file.row('SELECT grid FROM drive_targets WHERE target = ?', [target])?.[0] === grid;
    if (isSameGrid && (await this.#isSampleHealthy())) return;
    file.change('DELETE FROM drive_checks WHERE target = ?', [target]);
    file.change('REPLACE INTO drive_targets VALUES (?, ?)', [target, grid]);
  }

  async allows(cap: string): Promise<boolean> {
    if (isLiteral(cap)) return true;
    const [at] =
      this.file.row('SELECT checked FROM drive_checks WHERE target = ? AND cap = ?', [this.target, cap]) ??
      [];
    const ageMs = typeof at === 'number' ? this.now() - at : Infinity;
    if (ageMs >= 0 && ageMs < DUE_FROM_MS + (crc32(cap) / 2 ** 32) * (DUE_BY_MS - DUE_FROM_MS)) {
      this.#used.add(cap);
      return true;
    }
    const checking = this.#checking.get(cap) ?? this.#checkNow(cap).finally(() => this.#checking.delete(cap));
    this.#checking.set(cap, checking);
    return checking;
  }

  /** The servers hold it now, with a fresh lease. */
  confirm(cap: string): void {
    if (isLiteral(cap)) return;
    this.#used.add(cap);
    this.file.change('REPLACE INTO drive_checks VALUES (?, ?, ?)', [this.target, cap, this.now()]);
  }

  /** Once the snapshot is linked, nothing keeps alive what it left out. */
  keepOnlyUsed(): void {
    const { file, target } = this;
    const unused = [];
    for (const [cap = null] of file.rows('SELECT cap FROM drive_checks WHERE target = ?', [target]))
      if (typeof cap !== 'string' || !this.#used.has(cap)) unused.push(cap);
    for (const cap of unused)
      file.change('DELETE FROM drive_checks WHERE target = ? AND cap = ?', [target, cap]);
    if (unused.length > 0)
      file.change('DELETE FROM drive_directories WHERE cap NOT IN (SELECT cap FROM drive_checks)', []);
  }

  async #checkNow(cap: string): Promise<boolean> {
    this.checked++;
    const isHealthy = await this.check(cap);
    if (isHealthy) this.confirm(cap);
    return isHealthy;
  }

  async #isSampleHealthy(): Promise<boolean> {
    const caps = SAMPLES.flatMap(([order, count]) => [
      ...this.file.rows(`SELECT cap FROM drive_checks WHERE target = ? ORDER BY ${order} LIMIT ${count}`, [
        this.target,
      ]),
    ]).map(([cap]) => String(cap));
    // A cap that the node refuses to check may be a damaged row.
    const results = await Promise.all([...new Set(caps)].map((cap) => this.check(cap).catch(() => false)));
    return results.every(Boolean);
  }
}
