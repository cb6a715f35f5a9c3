import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** Data and tools from outside the project live in a folder named `shared` beside the checkout. */
export function sharedPath(name) {
  return fileURLToPath(new URL(`../../../shared/${name}`, import.meta.url));
}

/** Test options that skip, saying why, when a shared file is absent. */
export function needsShared(name) {
  return { skip: !existsSync(sharedPath(name)) && `../shared/${name} is absent` };
}
