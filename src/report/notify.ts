import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Notify } from '../config/config.js';
import type { Board } from './board.js';
import type { Log } from './log.js';
import { timeSpan, toJson } from './text.js';

/** The longest that the last post may put off the end of the process, in milliseconds. */
const LAST_POST = 2000;

/** Posts the status to a webhook, beside the sync and never in its way. Failed posts are not kept: the next says it all. */
export class Notifier {
  readonly #stopped = new AbortController();
  readonly #timer: NodeJS.Timeout;
  #posting = false;
  #due = false;
  #fault: string | undefined;

  constructor(
    private readonly notify: Notify,
    private readonly board: Board,
    private readonly log: Log,
  ) {
    this.#timer = setInterval(() => this.post(), notify.every).unref();
  }

  /** One post is under way at a time; all that fall due meanwhile become one more. */
  post(): void {
    this.#due = true;
    if (this.#posting) return;
    this.#posting = true;
    void (async () => {
      while (this.#due && !this.#stopped.signal.aborted) {
        this.#due = false;
        await this.#send();
      }
      this.#posting = false;
    })();
  }

  /** Posts how the run ended, and stops. */
  async finish(): Promise<void> {
    clearInterval(this.#timer);
    this.#due = false;
    const late = await Promise.race([this.#send(), sleep(LAST_POST, true, { ref: false })]);
    if (late) this.#record(`no answer within ${timeSpan(LAST_POST / 1000)}`);
    this.stop();
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#stopped.abort();
  }

  async #send(): Promise<void> {
    const body = toJson(await this.board.report());
    const { url, headers, timeout } = this.notify;
    let deadline: NodeJS.Timeout | undefined;
    try {
      // Not fetch: it refuses a URL that holds a login, in a message that quotes it.
      const { request } = await (new URL(url).protocol === 'https:' ? import('node:https') : import('node:http'));
      const post = request(url, {
        method: 'POST',
        agent: false,
        headers: { 'content-type': 'application/json', 'user-agent': 'sslr', ...Object.fromEntries(headers) },
        signal: this.#stopped.signal,
      });
      deadline = setTimeout(() => post.destroy(new Error(`no answer within ${timeSpan(timeout / 1000)}`)), timeout);
      const [response] = (await once(post.on('error', () => undefined).end(body), 'response')) as [IncomingMessage];
      response.destroy();
      const { statusCode = 0 } = response;
      this.#record(statusCode >= 200 && statusCode < 300 ? undefined : `it answered ${statusCode}`);
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      this.#record(code ?? message);
    } finally {
      clearTimeout(deadline);
    }
  }

  /** Logs a change only, and only the host: a webhook's path is often its secret. */
  #record(fault: string | undefined): void {
    if (fault === this.#fault || this.#stopped.signal.aborted) return;
    this.#fault = fault;
    const { host } = new URL(this.notify.url);
    if (fault === undefined) this.log.info(`notify: ${host} takes the status again`);
    else this.log.warn(`notify: cannot post to ${host}: ${fault}. The sync is not affected.`);
  }
}
