import type { UpkeepStatus } from '../../admin/upkeep/schedule.js';

const MAX_PRINTED = 10;

const iso = (timeMs: number | undefined): string | null =>
  timeMs === undefined ? null : new Date(timeMs).toISOString();
const minute = (timeMs: number): string =>
  `${new Date(timeMs).toISOString().slice(0, 16).replace('T', ' ')} UTC`;

export function upkeepJson(upkeep: UpkeepStatus | undefined): object | null {
  if (!upkeep) return null;
  return {
    enabled: upkeep.enabled,
    running: upkeep.running,
    last_renewal: iso(upkeep.renewedAt),
    next_run: iso(upkeep.nextAt),
    renewal_overdue: upkeep.overdue,
    problem: upkeep.problem ?? null,
    at_risk_count: upkeep.riskCount,
    at_risk: upkeep.risks.map(({ path, condition }) => ({ path, condition })),
  };
}

export function upkeepLines(upkeep: UpkeepStatus | undefined): string[] {
  if (!upkeep) return [];
  const { running, renewedAt, nextAt, overdue, problem, riskCount, risks } = upkeep;
  const last = renewedAt === undefined ? 'no renewal yet' : `renewed ${minute(renewedAt)}`;
  const next = nextAt === undefined ? 'the schedule is off' : `next run ${minute(nextAt)}`;
  const shown = risks.slice(0, MAX_PRINTED);
  return [
    `Leases:   ${last}; ${running ? 'renewing now' : next}`,
    ...(overdue
      ? ['  WARNING: renewal is overdue, and servers may delete files after 31 days without one']
      : []),
    ...(problem ? [`  WARNING: ${problem}`] : []),
    ...(riskCount > 0 ? [`At risk:  ${riskCount}; run "tahoe-admin deep-check --verify --repair"`] : []),
    ...shown.map(({ path, condition }) => `  ${path}: ${condition}`),
    ...(riskCount > shown.length ? [`  and ${riskCount - shown.length} more`] : []),
  ];
}
