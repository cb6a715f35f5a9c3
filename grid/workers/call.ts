type JobModule = Record<string, ((...args: unknown[]) => unknown) | undefined>;

const modules = new Map<string, Promise<JobModule>>();

/** Calls an exported function on this thread. Calls to one module start in the order that they were made. */
export async function callJob(module: string, name: string, args: unknown[]): Promise<unknown> {
  const loading = modules.get(module) ?? (import(module) as Promise<JobModule>);
  modules.set(module, loading);
  const job = (await loading)[name];
  if (!job) throw new Error(`${module} exports no job named ${name}`);
  return job(...args);
}
