import { mkdirSync, readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { scratchDirectory } from '../../support/scratch.ts';
import { masked } from './masks.ts';

const FILES = {
  'small.txt': 'tiny',
  'big.txt': 'a line of text\n'.repeat(300),
  'tree/a.txt': 'a'.repeat(60),
  'tree/empty': '',
  "tree/sub/it's é 😀.txt": 'b'.repeat(1152),
};

// A line is split at spaces. `NAME=` in front keeps the output as `$NAME`. `!` in front expects a failure.
// Standard input is always "from a pipe".
const COMMANDS = `
! ls
create-alias tahoe
! create-alias tahoe
DIR= mkdir
add-alias other $DIR
! add-alias bad:name $DIR
list-aliases
list-aliases --json
mkdir docs/deep
mkdir --format=mdmf other:large
FILE= put big.txt
put small.txt small
put big.txt docs/big.txt
put - docs/piped
SDMF= put --mutable small.txt docs/sdmf
put --format=MDMF big.txt other:mdmf
put big.txt $SDMF
! put absent.txt x
! put small.txt nowhere:x
get docs/sdmf
get $FILE got.txt
! get docs/absent
cp -r tree tahoe:
cp small.txt big.txt other:
cp tahoe:docs/piped other:copied
cp -r tahoe:tree back
cp --caps-only tahoe:docs/big.txt cap.txt
! cp tree tahoe:again
! cp tahoe:absent .
mv small docs/
mv docs/piped other:moved
! mv absent x
! mv docs/small tree
ln docs/big.txt twice
ln tahoe: docs/deep/loop
unlink other:small.txt
! unlink other:small.txt
! unlink tahoe:
ls
ls -l -F other:
ls --uri docs
ls --readonly-uri tree/sub
ls -l $FILE
ls --json tree
ls $DIR/large
! ls absent
! ls --bogus
manifest
manifest --storage-index other:
manifest --verify-cap docs
manifest --repair-cap other:
manifest --raw tree
! manifest twice
stats
stats --raw other:
! stats absent
check
check --verify --add-lease docs/big.txt docs/small other:mdmf
check --repair docs/big.txt docs/sdmf
check --raw docs/big.txt
! check absent
deep-check -v --verify tree other:
deep-check -v --repair --add-lease
deep-check --raw --repair tree
! deep-check twice
webopen docs
`
  .trim()
  .split('\n');

function treeAt(directory) {
  const names = readdirSync(directory, { recursive: true }).sort();
  const content = (path) => (statSync(path).isFile() ? readFileSync(path, 'utf8') : 'a directory');
  return Object.fromEntries(names.map((name) => [name, content(join(directory, name))]));
}

/** The result of each command, and then the local files. Of a failure only the exit code is kept. */
export async function runCommands(command, node) {
  const cwd = scratchDirectory();
  for (const [name, content] of Object.entries(FILES)) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), content);
  }
  writeFileSync(join(node.directory, 'private/aliases'), '');
  const kept = {};
  const results = [];
  for (const line of COMMANDS) {
    const [, fails, keepAs, rest] = /^(! )?(?:(\w+)= )?(.*)/.exec(line);
    const args = rest.replace(/\$(\w+)/g, (_, name) => kept[name]).split(' ');
    const { code, stdout, stderr } = await command(['-d', node.directory, ...args], {
      cwd,
      input: 'from a pipe',
    });
    if (keepAs) kept[keepAs] = stdout.trim();
    const output = fails
      ? { explained: stdout + stderr !== '' }
      : { stdout: masked(stdout), stderr: masked(stderr) };
    results.push({ line, asExpected: Boolean(fails) === (code !== 0), code, ...output });
  }
  return [...results, { line: 'local files', asExpected: true, files: treeAt(cwd) }];
}
