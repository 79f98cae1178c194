import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Notify } from '../config/config.js';
import type { Board } from './board.js';
import type { Log } from './log.js';
import { timeSpan, toJson } from './text.js';

/** The longest time that the last post may put off the end of the process. */
const LAST_POST_TIMEOUT_MS = 2000;

/**
 * Posts the status to a webhook without ever holding up the sync. A failed post is not repeated, since the next post
 * has the whole status.
 */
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

  /** Only one post is under way at a time. All posts that fall due meanwhile are merged into the next one. */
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
    const late = await Promise.race([this.#send(), sleep(LAST_POST_TIMEOUT_MS, true, { ref: false })]);
    if (late) this.#record(`no answer within ${timeSpan(LAST_POST_TIMEOUT_MS / 1000)}`);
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
      // fetch would refuse a URL that holds a login, with a message that quotes the URL.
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

  /** Logs a fault when it appears, changes or ends. Only the host is named, as a webhook's path is often its secret. */
  #record(fault: string | undefined): void {
    if (fault === this.#fault || this.#stopped.signal.aborted) return;
    this.#fault = fault;
    const { host } = new URL(this.notify.url);
    if (fault === undefined) this.log.info(`notify: ${host} takes the status again`);
    else this.log.warn(`notify: cannot post to ${host}: ${fault}. The sync is not affected.`);
  }
}
