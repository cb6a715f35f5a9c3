const UNITS = ['KiB', 'MiB', 'GiB', 'TiB', 'PiB'];

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(bytes) / 10), UNITS.length);
  const unit = UNITS[power - 1];
  return unit ? `${(bytes / 1024 ** power).toFixed(1)} ${unit}` : counted(bytes, 'byte');
}
