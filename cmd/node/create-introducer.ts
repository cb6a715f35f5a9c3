import { join } from 'node:path';
import type { Command } from 'commander';
import { UsageError } from '../cli/exit.js';
import { examples } from '../cli/program.js';
import { print } from '../cli/terminal.js';
import { addCreateCommand, namedDirectory } from './flags.js';
import { addListeningFlags, listeningOf } from './listening.js';
import type { ListeningFlags } from './listening.js';

export function addCreateIntroducer(program: Command): void {
  addListeningFlags(addCreateCommand(program, 'create-introducer', 'an absent or empty directory'))
    .summary('make an introducer')
    .description('Make the node that tells the clients of a grid about its servers. "run" starts it.')
    .addHelpText('after', examples('tahoe-drive create-introducer --hostname nas.example ~/introducer'))
    .action(async (_directory: unknown, flags: ListeningFlags, command: Command) => {
      const nodeDirectory = namedDirectory(command);
      if (nodeDirectory === undefined) {
        throw new UsageError('an introducer has no default directory; name one, as in "~/introducer"');
      }
      const listening = await listeningOf(flags);
      if (!listening) throw new UsageError('an introducer must listen; give --hostname, not --listen=none');
      const { createIntroducer } = await import('../../grid/node/creation/networked.js');
      await createIntroducer(nodeDirectory, listening);
      print(
        `Introducer created in '${nodeDirectory}'`,
        `Once "tahoe-drive run" starts it, others must be able to reach ${listening.location}`,
        `Whoever has the fURL in ${join(nodeDirectory, 'private', 'introducer.furl')} can join the grid.`,
      );
    });
}
