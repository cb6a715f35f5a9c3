import { formatMetadata, parseMetadata } from '../../../grid/directory/metadata.js';

/** On one line and in ASCII, spaced as Python does it, for scripts that match text instead of parsing it. */
export function pythonJson(value: unknown): string {
  return formatMetadata(parseMetadata(JSON.stringify({ '': value }))).slice('{"": '.length, -1);
}
