/** Asks the server, over another connection, whether a backend is at work. Gives undefined if the server won't say. */
export type Witness = (pid: number) => Promise<boolean | undefined>;

interface Watched {
  bytesMoved: () => number;
  /** Whether sslr itself causes the silence, by having nothing to send or no room to read. */
  waitsForUs: () => boolean;
  isWorking: () => Promise<boolean | undefined>;
  onSilence: (seconds: number) => void;
}

const SUSPECT_SECONDS = 10;
/** How long a silence is tolerated when the server takes no more connections, and so cannot be asked. */
const UNWITNESSED_SECONDS = 3600;

/**
 * A timeout cannot tell a dead connection from an index build, so after ten silent seconds the server is asked
 * which it is. Returns the function that stops the watch.
 */
export function watchForSilence(watched: Watched): () => void {
  let bytes = watched.bytesMoved();
  let silent = 0;
  let nextQuestion = SUSPECT_SECONDS;
  let asking = false;
  let foundDead = false;

  const timer = setInterval(() => {
    const moved = watched.bytesMoved();
    silent++;
    if (moved !== bytes || watched.waitsForUs()) {
      bytes = moved;
      silent = 0;
      nextQuestion = SUSPECT_SECONDS;
      foundDead = false;
    } else if (foundDead) {
      clearInterval(timer);
      watched.onSilence(silent);
    } else if (silent >= nextQuestion && !asking) {
      asking = true;
      void watched.isWorking().then((working) => {
        asking = false;
        if (silent < nextQuestion) return;
        nextQuestion = silent + SUSPECT_SECONDS;
        // The next tick acts on this verdict, since the statement's answer may have just left the server.
        foundDead = working === undefined ? silent > UNWITNESSED_SECONDS : !working;
      });
    }
  }, 1000);
  return () => clearInterval(timer);
}
