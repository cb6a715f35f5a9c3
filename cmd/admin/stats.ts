import type { Command } from 'commander';
import { latencyTable, shownFigures } from '../../admin/stats/shown.js';
import { examples, nodeDirectoryOf } from '../cli/program.js';
import { print, printJson } from '../cli/terminal.js';
import { askDaemon } from '../daemon/launch.js';

export function addStatistics(program: Command): void {
  program
    .command('stats')
    .summary("print the node's counters and statistics")
    .description("Print the node's counters, which start from 0 with the daemon, and its present figures.")
    .option('--json', 'print the JSON of /statistics?t=json')
    .addHelpText('after', examples('tahoe-admin stats', 'tahoe-admin stats --json'))
    .action(async ({ json }: { json?: boolean }, command: Command) => {
      const statistics = await askDaemon(nodeDirectoryOf(command), 'statistics', {});
      if (json) {
        printJson(statistics);
        return;
      }
      const figures = shownFigures(statistics);
      const width = Math.max(...figures.map(({ name }) => name.length));
      print(...figures.map(({ name, value }) => `${name.padEnd(width)}  ${value}`));
      const { titles, rows } = latencyTable(statistics.stats);
      const line = (cells: string[]): string =>
        cells.map((cell, index) => (index === 0 ? cell.padEnd(9) : cell.padStart(9))).join(' ');
      if (rows.length > 0) print('', line(titles), ...rows.map(line));
    });
}
