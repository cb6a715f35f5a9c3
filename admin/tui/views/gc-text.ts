import type { GcResult } from '../../dashboard/source.js';
import { amount, describeRule, holdOf, totalsOf } from '../../gc/expiry-text.js';
import { counted } from '../../text/amounts.js';

/** What a run would destroy, or undefined if a count found nothing that it may delete. */
export function lossOf({
  kind,
  report,
}: GcResult): { readonly question: string; readonly notes: string[] } | undefined {
  if (kind === 'unreachable') {
    const { objects, shares, bytes } = report.unreachable;
    if (shares === 0) return undefined;
    return {
      question: `Delete ${counted(objects, 'unreachable object')} (${amount(shares, bytes)})?`,
      notes: [
        'These are deleted files and old versions, but also every file whose cap is kept only outside the roots below. They will be lost for good. Uploads of the last day are spared.',
        `${counted(report.roots.length, 'root')}: ${report.roots.join(', ')}`,
      ],
    };
  }
  const { reclaimableShares, reclaimableBytes } = totalsOf(report);
  if (reclaimableShares === 0 || holdOf(report)) return undefined;
  return {
    question: `Delete ${amount(reclaimableShares, reclaimableBytes)} whose leases have expired?`,
    notes: [
      'Every file that nobody has renewed loses its shares on this node, whoever owns it. Unless other servers hold enough of them, it will be lost for good.',
      `Rule: ${describeRule(report.rule)}.`,
    ],
  };
}

export function describeOutcome({ kind, report }: GcResult, run: boolean): string {
  if (kind === 'unreachable') {
    const { shares, bytes } = report.unreachable;
    if (run) return `Freed ${amount(shares, bytes)}.`;
    return shares > 0
      ? `Kept ${amount(shares, bytes)} that nothing reaches.`
      : 'Nothing older than a day is unreachable.';
  }
  const { reclaimableShares, reclaimableBytes, reclaimedShares, reclaimedBytes } = totalsOf(report);
  const hold = holdOf(report);
  const missed = report.stores.find((store) => 'problem' in store);
  const kept = `Kept ${amount(reclaimableShares, reclaimableBytes)} that expired${hold ? `: ${hold}` : ''}.`;
  return [
    run && `Freed ${amount(reclaimedShares, reclaimedBytes)}.`,
    reclaimableShares > 0 ? kept : !run && 'Nothing has expired.',
    missed && `${missed.name} was not examined: ${missed.problem}`,
  ]
    .filter(Boolean)
    .join(' ');
}
