import { ConfigError } from '../errors.js';

/** The arguments that name `[user@]host[:port]` to ssh. The host may be a name in the user's ssh config. */
export function sshArguments(text: string): string[] {
  const [, user = '', bracketed, plain, port] =
    /^([\w.$\\][\w.$\\@+-]*@)?(?:\[([\da-fA-F:.]+)\]|(\w[\w.+-]*))(?::([1-9]\d{0,4}))?$/.exec(text.trim()) ?? [];
  const host = bracketed ?? plain;
  if (host !== undefined && Number(port ?? 22) <= 65535) return [...(port ? ['-p', port] : []), '--', user + host];
  throw new ConfigError('must be [user@]host[:port], or a name in ~/.ssh/config', {
    remedy: 'Put keys, jump hosts and other options in that file.',
  });
}
