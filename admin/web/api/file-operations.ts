import { describeDirectory, describeFile, describeUnknown, showCap, showReadCap } from './describe.js';
import { download, redirectToCap } from './download.js';
import { deleteLink, postLink, putLink, relink, rename, setChildren, unlinkChild } from './linking.js';
import { makeChildDirectory, makeDirectoryAtPath, makeUnlinkedDirectory } from './mkdir.js';
import { operation } from './operation.js';
import type { Operation } from './operation.js';
import { uploadChild, uploadTo, uploadUnlinked } from './upload.js';

const ADDING: readonly Operation[] = [
  operation('PUT', 'unlinked', '', uploadUnlinked),
  operation('PUT', ['file', 'missing'], '', uploadTo),
  operation('POST', 'unlinked', 'upload', uploadUnlinked),
  operation('POST', 'file', 'upload', uploadTo),
  operation('POST', 'directory', 'upload', uploadChild),

  operation('PUT', ['missing', 'file', 'directory', 'unknown'], 'uri', putLink),
  operation('POST', 'directory', 'uri', postLink),
  operation('POST', 'directory', 'set_children', setChildren),
  operation('POST', 'directory', 'set-children', setChildren),

  operation('PUT', 'unlinked', 'mkdir', makeUnlinkedDirectory),
  operation('PUT', 'missing', 'mkdir', makeDirectoryAtPath),
  operation('PUT', 'directory', 'mkdir', makeChildDirectory),
  ...['mkdir', 'mkdir-with-children', 'mkdir-immutable'].flatMap((t) => [
    operation('POST', 'unlinked', t, makeUnlinkedDirectory),
    operation('POST', 'missing', t, makeDirectoryAtPath),
    operation('POST', 'directory', t, makeChildDirectory),
  ]),
];

/** Reading, writing and linking single files and directories. */
export const FILE_OPERATIONS: readonly Operation[] = [
  ...['', 'json', 'info', 'uri', 'readonly-uri'].map((t) => operation('GET', 'unlinked', t, redirectToCap)),
  operation('GET', 'file', '', download),
  operation('GET', 'file', 'json', describeFile),
  operation('GET', 'directory', 'json', describeDirectory),
  operation('GET', 'unknown', 'json', describeUnknown),
  operation('GET', ['file', 'directory'], 'uri', showCap),
  operation('GET', ['file', 'directory'], 'readonly-uri', showReadCap),

  ...ADDING.map((row) => ({ ...row, makesParents: true })),
  operation('POST', 'unlinked', '', uploadUnlinked),

  operation('DELETE', ['file', 'directory', 'unknown'], '', deleteLink),
  operation('POST', 'directory', 'unlink', unlinkChild),
  operation('POST', 'directory', 'delete', unlinkChild),
  operation('POST', 'directory', 'rename', rename),
  operation('POST', 'directory', 'relink', relink),
];
