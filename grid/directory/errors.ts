import { TahoeError } from '../errors.js';

export class NoSuchChildError extends TahoeError {
  constructor(readonly child: string) {
    super(`the directory has nothing named ${JSON.stringify(child)}; check the path`);
  }
}

export class ExistingChildError extends TahoeError {
  constructor(readonly child: string) {
    super(`the directory already has something named ${JSON.stringify(child)}; choose another name`);
  }
}

export class ReadOnlyDirectoryError extends TahoeError {
  constructor() {
    super('this directory is read-only; use its write cap to change it');
  }
}
