import type { Cap } from '../../grid/caps/cap.js';
import { addAlias, readAliases } from '../../grid/node/aliases.js';

/** The alias that gives all the access that `root` does. */
export function aliasFor(aliases: ReadonlyMap<string, Cap>, root: Cap): string | undefined {
  const gives = (cap: Cap): boolean =>
    cap.reveal() === root.reveal() || (cap.kind === 'directory' && cap.readOnly().reveal() === root.reveal());
  return [...aliases].find(([, cap]) => gives(cap))?.[0];
}

/** An account's line must never be the only copy of a cap, since removing it would lose the files. */
export async function keepRoot(nodeDirectory: string, account: string, root: Cap): Promise<string> {
  const aliases = await readAliases(nodeDirectory);
  const known = aliasFor(aliases, root);
  if (known !== undefined) return known;
  const stem = `sftp-${account.replace(/[^\p{L}\p{M}\p{N}_.@+-]/gu, '_').slice(0, 64)}`;
  let alias = stem;
  for (let count = 2; aliases.has(alias); count++) alias = `${stem}-${count}`;
  await addAlias(nodeDirectory, alias, root);
  return alias;
}
