import type { Backlog } from '../daemon/control/methods.js';

const UNITS = ['KiB', 'MiB', 'GiB', 'TiB', 'PiB'];

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(bytes) / 10), UNITS.length);
  const unit = UNITS[power - 1];
  return unit ? `${(bytes / 1024 ** power).toFixed(1)} ${unit}` : counted(bytes, 'byte');
}

/** For example "2 files (1.5 MiB) and 1 other change". */
export function describePending({ pendingFiles, pendingBytes, pendingChanges }: Backlog): string {
  const files = `${counted(pendingFiles, 'file')} (${formatBytes(pendingBytes)})`;
  const others = pendingChanges - pendingFiles;
  if (others <= 0) return files;
  return pendingFiles === 0 ? counted(others, 'change') : `${files} and ${counted(others, 'other change')}`;
}

export function describeFailures({ failures: [first], failureCount }: Backlog): string | undefined {
  const others = failureCount > 1 ? ` and ${failureCount - 1} more` : '';
  return first && `${first.path}${others} failed: ${first.reason}`;
}
