// Samples arrive in bursts. The pen follows them at an even pace, just far enough behind never to run dry.

const FIRST_LAG_S = 3;
const RESERVE_S = 0.5;
const MEMORY_S = 8;
const LONGEST_LAG_S = 8;
const MOST_SPEED_CHANGE = 0.15;

export class Pen {
  /** How far the trace is drawn, in seconds from the start of the recording. */
  positionS = null;
  #clockS = 0;
  #availableS = 0;
  #reserves = [];
  #lastBurstsS = [0, 0];

  /** Move on by `stepS` of the viewer's time, when `availableS` of signal have arrived. */
  advance(stepS, availableS) {
    this.#clockS += stepS;
    const burstS = availableS - this.#availableS;
    this.#availableS = availableS;
    if (availableS === 0) return;
    if (burstS > 0) this.#lastBurstsS = [this.#lastBurstsS[1], burstS];
    // One long burst is a reconnection, and the pen jumps. Long bursts in a row are a slow link's habit.
    const longestLagS = LONGEST_LAG_S + Math.min(...this.#lastBurstsS);
    if (this.positionS === null || availableS - this.positionS > longestLagS) {
      this.positionS = Math.max(0, availableS - FIRST_LAG_S);
      this.#reserves = [];
    } else if (burstS > 0) {
      this.#reserves = this.#reserves.filter(({ atS }) => this.#clockS - atS < MEMORY_S);
      this.#reserves.push({ atS: this.#clockS, reserveS: availableS - burstS - this.positionS });
    }
    this.positionS = Math.min(availableS, this.positionS + stepS * this.#speed());
  }

  /** Faster when every recent burst came with signal to spare, slower when one came late. */
  #speed() {
    if (!this.#reserves.length) return 1;
    const spareS = Math.min(...this.#reserves.map(({ reserveS }) => reserveS)) - RESERVE_S;
    return 1 + Math.max(-MOST_SPEED_CHANGE, Math.min(MOST_SPEED_CHANGE, spareS / MEMORY_S));
  }
}
