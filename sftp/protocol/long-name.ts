import type { Stats } from '../../fs/core/filesystem.js';
import { wireSeconds } from './attributes.js';

/** By the top four bits of the mode. */
const TYPE_LETTERS = '?pc?d?b?-?l?s???';
const MONTHS = 'JanFebMarAprMayJunJulAugSepOctNovDec';
const HALF_YEAR_MS = 182.5 * 86_400_000;

function triplet(bits: number, isSpecial: number, special: string): string {
  const execute = isSpecial ? (bits & 1 ? special : special.toUpperCase()) : bits & 1 ? 'x' : '-';
  return (bits & 4 ? 'r' : '-') + (bits & 2 ? 'w' : '-') + execute;
}

function modeText(mode: number): string {
  return (
    TYPE_LETTERS.charAt(mode >> 12) +
    triplet(mode >> 6, mode & 0o4000, 's') +
    triplet(mode >> 3, mode & 0o2000, 's') +
    triplet(mode, mode & 0o1000, 't')
  );
}

function dateText(date: Date, now: number): string {
  const age = now - date.getTime();
  const month = MONTHS.slice(3 * date.getMonth()).slice(0, 3);
  const clock = [date.getHours(), date.getMinutes()].map((part) => String(part).padStart(2, '0')).join(':');
  const last = age >= 0 && age < HALF_YEAR_MS ? clock : ` ${date.getFullYear()}`;
  return `${month} ${String(date.getDate()).padStart(2)} ${last}`;
}

/** A line of `ls -l`, which clients show as it is, or take the owner from. */
export function longName(
  name: string,
  { mode, nlink, size, mtime }: Stats,
  owner: string,
  now: number,
): string {
  const date = dateText(new Date(wireSeconds(mtime) * 1000), now);
  const owners = `${owner.padEnd(8)} ${owner.padEnd(8)}`;
  return `${modeText(mode)} ${String(nlink).padStart(4)} ${owners} ${String(size).padStart(8)} ${date} ${name}`;
}
