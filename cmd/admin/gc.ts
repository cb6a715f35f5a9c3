import type { Command } from 'commander';
import { amount, describeRule, holdOf, totalsOf } from '../../admin/gc/expiry-text.js';
import type { Report } from '../../admin/gc/expiry-text.js';
import { TahoeError } from '../../grid/errors.js';
import type { CollectProgress } from '../../grid/node/expiry.js';
import { UsageError } from '../cli/exit.js';
import { examples, nodeDirectoryOf } from '../cli/program.js';
import { clearProgress, print, printJson, showProgress } from '../cli/terminal.js';
import { askDaemon } from '../daemon/launch.js';
import { collectUnreachable } from './gc-unreachable.js';

interface GcFlags {
  readonly json?: boolean;
  readonly run?: boolean;
  readonly force?: boolean;
  readonly unreachable?: boolean;
  readonly grace?: string;
}

function describeStore(store: Report['stores'][number]): string {
  if ('problem' in store) return `${store.name}: not examined: ${store.problem}`;
  const parts = [
    `${amount(store.shares, store.bytes)}, ${store.reclaimableShares + store.reclaimedShares} expired`,
    store.unreadableShares > 0 && `${store.unreadableShares} more that cannot be read, kept`,
    store.undatedShares > 0 && `${store.undatedShares} without a dated lease, kept`,
  ];
  return `${store.name}: ${parts.filter(Boolean).join('; ')}`;
}

function describe(report: Report, run: boolean): string[] {
  if (report.stores.length === 0) return ['This node stores no shares. Run gc on the storage nodes.'];
  const { reclaimableShares, reclaimableBytes, reclaimedShares, reclaimedBytes } = totalsOf(report);
  const state = report.rule.enabled ? 'Expiry is on' : 'Expiry is off, so only --run deletes';
  const lines = [`${state}. Rule: ${describeRule(report.rule)}.`, ...report.stores.map(describeStore)];
  if (run) return [...lines, `Freed ${amount(reclaimedShares, reclaimedBytes)}.`];
  if (reclaimableShares === 0) return [...lines, 'Nothing has expired.'];
  const hold = holdOf(report);
  const next = hold ? `--run would refuse: ${hold}.` : '"tahoe-admin gc --run" frees it.';
  return [...lines, `Expiry would free ${amount(reclaimableShares, reclaimableBytes)}.`, next];
}

function onProgress({ store, progress }: CollectProgress): void {
  showProgress(`Examining ${store}: ${Math.round(progress * 100)}%`);
}

async function collectExpired(
  nodeDirectory: string,
  { json, run = false, force = false, grace }: GcFlags,
): Promise<void> {
  if (grace !== undefined) throw new UsageError('--grace needs --unreachable');
  if (force && !run) throw new UsageError('--force needs --run');
  const report = await askDaemon(nodeDirectory, 'gc', { run, force }, { onProgress }).finally(clearProgress);
  if (json) printJson({ run, ...totalsOf(report), ...report });
  else print(...describe(report, run));
  const hold = run && !force && holdOf(report);
  if (hold) throw new TahoeError(`expired shares were kept: ${hold}; --force deletes them all the same`);
  const missed = report.stores.find((store) => 'problem' in store);
  if (missed) throw new TahoeError(`store ${missed.name} was not examined: ${missed.problem}`);
}

export function addGc(program: Command): void {
  program
    .command('gc')
    .summary('report or free the space of expired or unreachable shares')
    .description(
      "Report what lease expiry would free on this node's stores, under the expire.* keys in its tahoe.cfg. " +
        'Without those, a lease lasts 31 days. Nothing is deleted without --run.',
    )
    .option('--run', 'delete the shares, even if expire.enabled is off')
    .option('--force', 'with --run: delete although clients, or this node, may have had no chance to renew')
    .option(
      '--unreachable',
      'instead of expired shares, those on the embedded grid that no alias, mount or account reaches; caps kept elsewhere will be lost',
    )
    .option('--grace <duration>', 'with --unreachable: spare uploads newer than this (default: 1d)')
    .option('--json', 'print the result as JSON')
    .addHelpText(
      'after',
      examples('tahoe-admin gc', 'tahoe-admin gc --run', 'tahoe-admin gc --unreachable --run'),
    )
    .action((flags: GcFlags, command: Command) =>
      (flags.unreachable ? collectUnreachable : collectExpired)(nodeDirectoryOf(command), flags),
    );
}
