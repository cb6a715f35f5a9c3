import { operation } from '../api/operation.js';
import type { Operation } from '../api/operation.js';
import { showDirectory } from './directory.js';
import { showInfo } from './info.js';

export const PAGE_OPERATIONS: readonly Operation[] = [
  operation('GET', 'directory', '', showDirectory),
  operation('GET', ['file', 'directory', 'unknown'], 'info', showInfo),
];
