import { mentionsCap } from '../cli/cap-text.js';
import { UsageError } from '../cli/exit.js';
import { parseNodeUrl } from '../gateway/flags.js';

/** A node's web address, or that of its statistics. It gets into files that others read, so it holds no secret. */
export function parseNodeAddress(text: string, source: string): URL {
  const url = parseNodeUrl(text.replace(/\/statistics\/?(\?t=\w+)?$|\/\?t=json$/, '/'), source);
  if (url.username || url.password || mentionsCap(text))
    throw new UsageError(`${source} must hold no password or cap; give one such as http://127.0.0.1:3456`);
  return url;
}
