import type { FileHandle } from 'node:fs/promises';

/** Short only at the end of the file. The buffer shares its memory with no other. */
export async function readAt(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafeSlow(length);
  let filled = 0;
  while (filled < length) {
    const { bytesRead } = await file.read(bytes, filled, length - filled, position + filled);
    if (bytesRead === 0) return bytes.fill(0, filled).subarray(0, filled);
    filled += bytesRead;
  }
  return bytes;
}

/** Writes all of `data`: on a disk that fills up, one call may take only a part and report no error. */
export async function writeAt(file: FileHandle, position: number, data: Uint8Array): Promise<void> {
  for (let done = 0; done < data.length;) {
    done += (await file.write(data, done, data.length - done, position + done)).bytesWritten;
  }
}
