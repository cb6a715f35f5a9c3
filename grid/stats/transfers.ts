import type { GridFile } from '../client/grid.js';
import type { CheckReport } from '../health/report.js';
import type { Meter } from './meter.js';

const READS = {
  immutable: { files: 'downloader.files_downloaded', bytes: 'downloader.bytes_downloaded' },
  mutable: { files: 'mutable.files_retrieved', bytes: 'mutable.bytes_retrieved' },
};

/** The file counts at its first read. Its bytes count as they arrive. */
export function countedReads(meter: Meter | undefined, kind: keyof typeof READS, file: GridFile): GridFile {
  if (!meter) return file;
  let isCounted = false;
  return {
    size: file.size,
    segmentSize: file.segmentSize,
    async read(offset, length, signal) {
      const data = await file.read(offset, length, signal);
      if (!isCounted) meter.count(READS[kind].files);
      isCounted = true;
      meter.count(READS[kind].bytes, data.length);
      meter.count('drive.grid.bytes_read', data.length);
      return data;
    },
  };
}

export function countUpload(meter: Meter | undefined, bytes: number): void {
  meter?.count('uploader.files_uploaded');
  meter?.count('uploader.bytes_uploaded', bytes);
}

export function countPublish(meter: Meter | undefined, bytes: number): void {
  meter?.count('mutable.files_published');
  meter?.count('mutable.bytes_published', bytes);
  meter?.count('drive.grid.bytes_written', bytes);
}

export function countCheck(meter: Meter | undefined, { before, repair }: CheckReport): void {
  meter?.count('drive.repair.checks');
  if (before.condition !== 'healthy') meter?.count('drive.repair.unhealthy');
  if (repair) meter?.count('drive.repair.attempted');
  if (repair?.after.condition === 'healthy') meter?.count('drive.repair.successful');
}
