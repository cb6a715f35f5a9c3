// The program behind `npm run build:addon`.
import { messageOf } from '../../../grid/errors.js';
import { buildAddon } from './build.js';

try {
  await buildAddon();
} catch (error) {
  console.error(`tahoe-drive: ${messageOf(error)}`);
  process.exitCode = 1;
}
