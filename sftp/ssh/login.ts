import type { AuthContext, AuthenticationType, PasswordAuthContext, PublicKeyAuthContext } from 'ssh2';
import type { Grant } from '../accounts/lines.js';
import type { LiveAccounts } from '../accounts/live-accounts.js';
import { checkPassword } from '../accounts/password.js';
import type { Limits } from './limits.js';
import { echoSignatureAlgorithm } from './ssh2-repairs.js';
import type { Throttle } from './throttle.js';

export interface LoginRules {
  readonly accounts: LiveAccounts;
  readonly throttle: Throttle;
  readonly limits: Limits;
}

function proves({ credential }: Grant, { key, blob, signature, hashAlgo }: PublicKeyAuthContext): boolean {
  if (credential.kind !== 'key' || credential.key.type !== key.algo) return false;
  if (!credential.key.getPublicSSH().equals(key.data)) return false;
  // Without a signature the client only asks whether to sign, and ssh2 takes a yes for no more than that.
  if (!signature) return true;
  // A failure is returned as an Error, which would pass for true.
  return blob !== undefined && (credential.key.verify(blob, signature, hashAlgo) as unknown) === true;
}

/** The attempts of one connection. An unknown name gets the same answers as a wrong key or password. */
export class Login {
  readonly #rules: LoginRules;
  readonly #source: string;
  readonly #closed: AbortSignal;
  #attempts = 0;
  #passwords = 0;
  #wasRefused = false;

  constructor(rules: LoginRules, source: string, closed: AbortSignal) {
    this.#rules = rules;
    this.#source = source;
    this.#closed = closed;
  }

  get isSpent(): boolean {
    const { attemptsPerConnection, passwordsPerConnection } = this.#rules.limits;
    return this.#attempts >= attemptsPerConnection || this.#passwords >= passwordsPerConnection;
  }

  /** Calls `admit` just before the client is let in. */
  async answer(context: AuthContext, admit: (grant: Grant) => void): Promise<void> {
    const { accounts } = this.#rules;
    await accounts.refresh();
    const grant = this.isSpent ? undefined : await this.#check(context);
    if (this.#closed.aborted) return;
    // The line may have gone while its password was checked.
    if (!grant || !accounts.holds(grant)) {
      const methods: AuthenticationType[] = accounts.hasPasswords ? ['publickey', 'password'] : ['publickey'];
      this.#attempts++;
      this.#wasRefused ||= context.method !== 'none';
      context.reject(methods);
      return;
    }
    if (context.method === 'publickey' && !context.signature) echoSignatureAlgorithm(context);
    else admit(grant);
    context.accept();
  }

  /** For a connection that ends without a login. Returns whether it had tried. */
  giveUp(): boolean {
    if (this.#wasRefused && this.#passwords === 0) this.#rules.throttle.countFailure(this.#source);
    return this.#wasRefused || this.#passwords > 0;
  }

  async #check(context: AuthContext): Promise<Grant | undefined> {
    const { accounts, throttle } = this.#rules;
    if (context.method === 'password') return this.#checkPassword(context);
    if (context.method !== 'publickey') return undefined;
    const grant = accounts.grantsOf(context.username).find((each) => proves(each, context));
    if (!grant) await throttle.refuseKey(this.#source);
    return grant;
  }

  async #checkPassword({ username, password }: PasswordAuthContext): Promise<Grant | undefined> {
    const { accounts, throttle } = this.#rules;
    const grant = accounts.grantsOf(username).find(({ credential }) => credential.kind !== 'key');
    const stored = grant?.credential.kind === 'key' ? undefined : grant?.credential;
    // A request to change the password arrives as an object.
    const check = async (): Promise<boolean> =>
      typeof password === 'string' && checkPassword(password, stored, this.#closed);
    this.#passwords++;
    return (await throttle.tryPassword(this.#source, check, this.#closed)) ? grant : undefined;
  }
}
