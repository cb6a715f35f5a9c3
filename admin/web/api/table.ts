import { CHECK_OPERATIONS } from '../checks/operations.js';
import { WALK_OPERATIONS } from '../operations/walk-operations.js';
import { PAGE_OPERATIONS } from '../pages/operations.js';
import { FILE_OPERATIONS } from './file-operations.js';
import type { Operation } from './operation.js';

/** Everything that can be done under /uri, /named and /file, by method, kind of target and `t=`. */
export const OPERATIONS: readonly Operation[] = [
  ...FILE_OPERATIONS,
  ...WALK_OPERATIONS,
  ...CHECK_OPERATIONS,
  ...PAGE_OPERATIONS,
];
