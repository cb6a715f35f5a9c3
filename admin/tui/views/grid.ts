import { messageOf } from '../../../grid/errors.js';
import type { GridNode } from '../../dashboard/source.js';
import { counted } from '../../text/amounts.js';
import { NONE, ago, bytes, percent, period } from '../draw/figures.js';
import { filled, heading, labelled, pageOf, pageTable } from '../draw/layout.js';
import type { Column } from '../draw/layout.js';
import { faint, toned, wrap } from '../draw/line.js';
import type { Line } from '../draw/line.js';
import { Cursor } from '../view.js';
import type { Host, KeyHelp, Scene, View } from '../view.js';

const DETAIL_HEIGHT = 5;
const COLUMNS: Column[] = [
  { title: 'Node', gives: true },
  { title: 'Answered' },
  ...['Disk used', 'Disk left', 'Buckets', 'CPU'].map((title) => ({
    title: title.padStart(6),
    align: 'right' as const,
  })),
];

function isAnswering({ problem, seenAt }: GridNode): boolean {
  return problem === undefined && seenAt !== undefined;
}

function cells(node: GridNode, nowMs: number): Line[] {
  const { nickname, url, seenAt, stats } = node;
  const isUp = isAnswering(node);
  const figures = [
    bytes(stats['storage_server.disk_used']),
    bytes(stats['storage_server.disk_avail']),
    String(stats['storage_server.total_bucket_count'] ?? NONE),
    percent(stats['cpu_monitor.1min_avg']),
  ];
  return [
    nickname || url,
    toned(isUp ? 'good' : 'bad', `${isUp ? '●' : '✗'} ${ago(seenAt, nowMs)}`),
    ...(isUp ? figures : figures.map(faint)),
  ];
}

function details({ url, nickname, problem, counters, stats }: GridNode, width: number): Line[] {
  const uptime = stats['node.uptime'];
  const moved = `${bytes(counters['uploader.bytes_uploaded'] ?? 0)} uploaded, ${bytes(counters['downloader.bytes_downloaded'] ?? 0)} downloaded`;
  return [
    heading(nickname || 'Node', width),
    faint(url),
    ...(typeof uptime === 'number' ? [`Up ${period(uptime)} when it last answered; ${moved}`] : []),
    ...(problem ? wrap(problem, width).map((line) => toned('bad', line)) : []),
  ];
}

export class Grid implements View {
  readonly title = 'Grid';
  readonly keys: KeyHelp = [['↑↓', 'node']];
  readonly #host: Host;
  readonly #cursor = new Cursor();
  #nodes: readonly GridNode[] | undefined;
  #problem: string | undefined;

  constructor(host: Host) {
    this.#host = host;
  }

  press(key: string): void {
    this.#cursor.press(key);
  }

  async load(): Promise<void> {
    try {
      this.#nodes = await this.#host.source.gridNodes();
      this.#problem = undefined;
    } catch (error) {
      this.#problem = messageOf(error);
    }
  }

  draw({ nowMs, width, height }: Scene): Line[] {
    if (this.#problem) return wrap(this.#problem, width).map((line) => toned('bad', line));
    if (!this.#nodes) return [faint('Loading…')];
    const answering = this.#nodes.filter(isAnswering);
    const nodes = [...this.#nodes.filter((node) => !isAnswering(node)), ...answering];
    const room = height - DETAIL_HEIGHT - 4;
    const page = pageOf(nodes, this.#cursor.within(nodes.length), room);
    if (!page.chosen) {
      const hint = 'No gatherer has run in this node directory. Give it the web address of each node:';
      return [...wrap(hint, width).map(faint), '', '  tahoe-admin gatherer URL...'];
    }
    const total = (name: string): string =>
      bytes(answering.reduce((sum, { stats }) => sum + (stats[name] ?? 0), 0));
    const disks = `${total('storage_server.disk_used')} used, ${total('storage_server.disk_avail')} left`;
    return [
      labelled(
        'Disks',
        answering.length > 0
          ? [disks, faint(' on the nodes that answer')]
          : toned('warning', 'unknown: no node has answered lately. Is the gatherer running?'),
      ),
      '',
      heading(`${answering.length} of ${counted(nodes.length, 'node')} answering`, width, page.note),
      ...filled(
        pageTable(page, COLUMNS, (node) => cells(node, nowMs), width),
        Math.min(room + 1, page.items.length + 2),
      ),
      ...details(page.chosen, width),
    ];
  }
}
