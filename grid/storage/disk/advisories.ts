import { readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { ShareKind } from '../server.js';
import { MAX_ADVISORIES } from './limits.js';

const MAX_REASON = 32_768;

interface Advisory {
  readonly kind: ShareKind;
  readonly bucket: string;
  readonly shareNumber: number;
  readonly reason: string;
  readonly timeMs: number;
}

/** Files a client's report of a bad share where Tahoe-LAFS's operators look for it. */
export async function writeAdvisory(
  folder: string,
  { kind, bucket, shareNumber, reason, timeMs }: Advisory,
): Promise<void> {
  if ((await readdir(folder)).length >= MAX_ADVISORIES) return;
  const time = new Date(timeMs).toISOString().replaceAll(':', '').replace('Z', '000');
  // The operator will read this in a terminal.
  const printable = reason.slice(0, MAX_REASON).replace(/(?![\n\t])\p{Cc}/gu, '?');
  const fields = `type: ${kind}\nstorage_index: ${bucket}\nshare_number: ${shareNumber}`;
  await writeFile(
    join(folder, `${time}--${bucket}-${shareNumber}`),
    `report: Share Corruption\n${fields}\n\n${printable}\n\n`,
  );
}
