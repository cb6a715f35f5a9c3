import type { Finding } from '../../../grid/health/deep/summary.js';
import { faint, fit, toned } from '../draw/line.js';
import type { Line } from '../draw/line.js';

const CELL_WIDTH = 26;
const MAX_STRIP = 12;

export type ShareMap = Pick<Finding, 'needed' | 'total' | 'shares'> & Partial<Pick<Finding, 'corrupt'>>;

/** For each share number, its mark and who holds it. */
function slots({ total, shares, corrupt = [] }: ShareMap): { mark: Line; holders: Line }[] {
  return Array.from({ length: total }, (_, number) => {
    const holders = (all: ShareMap['shares']): string =>
      all.flatMap(({ share, nickname, server }) => (share === number ? [nickname || server] : [])).join(', ');
    const [good, bad] = [holders(shares), holders(corrupt)];
    if (good) return { mark: toned('good', '●'), holders: [good, faint(bad && ` (bad: ${bad})`)] };
    if (bad) return { mark: toned('bad', '✗'), holders: toned('bad', `corrupt on ${bad}`) };
    return { mark: toned('warning', '○'), holders: toned('warning', 'missing') };
  });
}

export function shareStrip(map: ShareMap): Line {
  const good = new Set(map.shares.map(({ share }) => share)).size;
  return [map.total <= MAX_STRIP ? [slots(map).map(({ mark }) => mark), ' '] : '', `${good} of ${map.total}`];
}

export function shareMap(map: ShareMap, width: number, height: number): Line[] {
  const perRow = Math.max(1, Math.floor(width / CELL_WIDTH));
  const digits = String(map.total - 1).length;
  const all = slots(map).map(({ mark, holders }, number) => [
    fit([faint(String(number).padStart(digits)), ' ', mark, ' ', holders], CELL_WIDTH - 1),
    ' ',
  ]);
  const room = perRow * Math.max(1, height);
  const cells =
    all.length > room ? [...all.slice(0, room - 1), faint(`and ${all.length - room + 1} more`)] : all;
  return Array.from({ length: Math.ceil(cells.length / perRow) }, (_, row) =>
    cells.slice(row * perRow, (row + 1) * perRow),
  );
}
