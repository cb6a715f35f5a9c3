export interface CheckFlags {
  readonly verify?: true;
  readonly repair?: true;
  readonly addLease?: true;
  readonly raw?: true;
  readonly verbose?: true;
}

export function queryOf({ verify, repair, addLease }: CheckFlags): Record<string, string | undefined> {
  return { verify: verify && 'true', repair: repair && 'true', 'add-lease': addLease && 'true' };
}
