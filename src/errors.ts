export interface ErrorDetails {
  /** What the user can do about it, as a sentence. */
  remedy?: string | undefined;
  /** A SQLSTATE, or a system error code such as ECONNREFUSED. */
  code?: string | undefined;
  /** Trying again, with nothing changed, may succeed. */
  transient?: boolean | undefined;
  cause?: unknown;
}

/** A failure that sslr can explain. Its message and remedy never hold a secret. */
export class SslrError extends Error {
  readonly remedy: string | undefined;
  readonly code: string | undefined;
  readonly transient: boolean;

  constructor(message: string, details: ErrorDetails = {}) {
    super(message, { cause: details.cause });
    this.name = new.target.name;
    this.remedy = details.remedy;
    this.code = details.code;
    this.transient = details.transient ?? false;
  }
}

/** The config cannot be read or is wrong. */
export class ConfigError extends SslrError {}

/** The command line is wrong. */
export class UsageError extends SslrError {}

/** The same error with a remedy that fits the caller's case, and with other words if they are given. */
export function withRemedy(error: SslrError, remedy: string | undefined, message = error.message): SslrError {
  return new SslrError(message, { remedy, code: error.code, cause: error });
}

/** The cause and, where one is known, the remedy. */
export function explain(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  if (!(error instanceof SslrError) || error.remedy === undefined) return error.message;
  return `${error.message.replace(/\.$/, '')}. ${error.remedy}`;
}
