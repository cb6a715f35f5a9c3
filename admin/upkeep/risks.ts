import type { DeepCheckSummary } from '../../grid/health/deep/summary.js';
import type { Risk, UpkeepState } from './state.js';

const MAX_LISTED = 100;
const MAX_MAP_BYTES = 2500;

type Risks = Pick<UpkeepState, 'risks' | 'unlistedRisks'>;

export interface Coverage {
  readonly verify: boolean;
  /** The paths that the check began at, or `all` for every root of the node. */
  readonly paths: readonly string[] | 'all';
}

function isWithin(path: string, top: string): boolean {
  return path === top || path.startsWith(/[:/]$/.test(top) ? top : `${top}/`);
}

/** What is at risk after a check: its findings, and the earlier ones that it could not have seen. */
export function risksAfter(
  earlier: Risks,
  { findings, counts }: DeepCheckSummary,
  { verify, paths }: Coverage,
  clean: (path: string) => string,
): Risks {
  const found = findings.flatMap(
    ({ path, storageIndex, condition, corrupt, needed, total, shares }): Risk[] => {
      if (condition === 'healthy') return [];
      const risk = { path: clean(path), storageIndex, condition, corrupt: corrupt.length > 0 };
      const map = {
        needed,
        total,
        shares: shares.map((share) => ({ ...share, nickname: clean(share.nickname) })),
      };
      return [Buffer.byteLength(JSON.stringify(map)) > MAX_MAP_BYTES ? risk : { ...risk, map }];
    },
  );
  const reported = new Set(findings.map(({ storageIndex }) => storageIndex));
  const wasReached = ({ path }: Risk): boolean => paths === 'all' || paths.some((top) => isWithin(path, top));
  const unseen = earlier.risks.filter(
    (risk) => !reported.has(risk.storageIndex) && !(wasReached(risk) && (verify || !risk.corrupt)),
  );
  const all = [...found, ...unseen].sort(
    (a, b) => Number(b.condition === 'lost') - Number(a.condition === 'lost'),
  );
  const risks = all.slice(0, MAX_LISTED);
  const unlisted = counts.degraded + counts.lost + unseen.length - risks.length;
  return {
    risks,
    unlistedRisks:
      unseen.length > 0 && paths !== 'all' ? Math.max(unlisted, earlier.unlistedRisks) : unlisted,
  };
}
