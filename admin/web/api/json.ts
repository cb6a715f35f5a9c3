import { formatMetadata } from '../../../grid/directory/metadata.js';
import type { Metadata } from '../../../grid/directory/metadata.js';

/** Lays out the one-line JSON of `formatMetadata`, whole or in pieces, as Python's `indent=1` does. */
export function jsonIndenter(): (piece: string) => string {
  let depth = 0;
  let inString = false;
  const newLine = (): string => `\n${' '.repeat(depth)}`;
  return (piece) =>
    piece.replace(/\\.|\{\}|\[\]|, |["{}[\]]/g, (mark) => {
      if (mark === '"') inString = !inString;
      if (inString || mark === '"' || mark === '{}' || mark === '[]') return mark;
      if (mark === ', ') return `,${newLine()}`;
      const opens = mark === '{' || mark === '[';
      depth += opens ? 1 : -1;
      return opens ? mark + newLine() : newLine() + mark;
    });
}

/** A string as Python writes it, in ASCII. */
export function jsonString(text: string): string {
  return formatMetadata({ '': text }).slice('{"": '.length, -1);
}

/** `[type, {...properties, metadata}]`. Metadata may already nest as deep as one value can. */
export function nodeJson(type: string, properties: Metadata, metadata: Metadata | undefined): string {
  const members = [
    formatMetadata(properties).slice(1, -1),
    metadata && `"metadata": ${formatMetadata(metadata)}`,
  ];
  return `["${type}", {${members.filter(Boolean).join(', ')}}]`;
}
