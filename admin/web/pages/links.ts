import type { Cap } from '../../../grid/caps/cap.js';

/** Browsers fold `.` and `..` away, and a path has no empty parts. */
export function fitsInPath(name: string): boolean {
  return !['', '.', '..'].includes(name);
}

export function pathLink(parts: readonly string[]): string {
  return parts.map((part) => `/${encodeURIComponent(part)}`).join('');
}

/** It holds this cap alone, so passing it on gives away nothing of the directory above. */
export function capLink(cap: Cap, name = ''): string {
  if (cap.kind === 'directory') return pathLink(['uri', cap.reveal(), '']);
  if (!fitsInPath(name)) return pathLink(['uri', cap.reveal()]);
  return `${pathLink(['file', cap.reveal()])}/@@named=${pathLink([name])}`;
}
