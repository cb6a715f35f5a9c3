import { test } from 'node:test';
import { behaviours } from '../../fs/behaviour/suite.js';
import { sharedDrive } from './places.js';

const place = sharedDrive();

for (const [name, behaviour] of Object.entries(behaviours)) {
  test(`through SFTP, ${name}`, async (t) => {
    const { sftp, drive } = await place(t);
    await behaviour(sftp, () => drive.sync());
  });
}
