// Which part of the recording is on the paper, and where. Time runs along rows, like lines of text.

export const PX_PER_MM = 96 / 25.4;
export const BOX_PX = 5 * PX_PER_MM;
/** The margin that holds the calibration mark. */
export const GUTTER_PX = 2 * BOX_PX;
export const GAINS = [2.5, 5, 10, 20, 40];

const ROW_BOXES = 8;
/** Paper speeds show every sample. Beyond them, rows of a fixed duration show the envelope. */
const LEVELS = [
  ...[200, 100, 50, 25, 12.5, 6.25].map((mmPerS) => ({ mmPerS })),
  ...[180, 600, 1800, 3600, 10800, 21600, 43200, 86400, 604800].map((rowS) => ({ rowS })),
];
const STANDARD = LEVELS.findIndex(({ mmPerS }) => mmPerS === 25);
/** A single beat wants more height, and the envelope less. */
const magnification = ({ mmPerS }) => (mmPerS ? (mmPerS >= 100 ? 2 : 1) : 0.5);
const clamp = (value, least, most) => Math.max(least, Math.min(most, value));

export class Viewport {
  startS = 0;
  durationS = 0;
  level = STANDARD;
  /** Millimetres for a millivolt. */
  gain = 10;
  following = false;
  widthPx = 800;
  heightPx = 400;

  /** Undefined when the envelope is shown. */
  get mmPerS() {
    return LEVELS[this.level].mmPerS;
  }

  get rows() {
    const boxes = ROW_BOXES * Math.max(1, this.gain / 10);
    return this.mmPerS >= 100 ? 1 : Math.max(1, Math.floor(this.heightPx / BOX_PX / boxes + 0.2));
  }

  get rowHeightPx() {
    return this.heightPx / this.rows;
  }

  get rowWidthPx() {
    const freePx = Math.max(BOX_PX, this.widthPx - GUTTER_PX);
    return this.mmPerS ? Math.floor(freePx / BOX_PX) * BOX_PX : freePx;
  }

  get rowS() {
    if (this.mmPerS) return this.rowWidthPx / PX_PER_MM / this.mmPerS;
    return Math.min(LEVELS[this.level].rowS, 60 * Math.max(1, Math.ceil(this.durationS / this.rows / 60)));
  }

  get spanS() {
    return this.rows * this.rowS;
  }

  get canZoomIn() {
    return this.level > 0;
  }

  get canZoomOut() {
    return this.level < STANDARD || (this.level < LEVELS.length - 1 && this.spanS < this.durationS);
  }

  timeAt(x, y) {
    const row = clamp(Math.floor(y / this.rowHeightPx), 0, this.rows - 1);
    return this.startS + (row + clamp((x - GUTTER_PX) / this.rowWidthPx, 0, 1)) * this.rowS;
  }

  /** Keep the pen on the last row. */
  follow(penS) {
    this.startS = Math.max(0, Math.ceil(penS / this.rowS - 1e-9) - this.rows) * this.rowS;
  }

  moveTo(startS) {
    const lastStartS = Math.max(0, Math.ceil(this.durationS / this.rowS) - this.rows) * this.rowS;
    this.following = false;
    this.startS = clamp(startS, 0, lastStartS);
  }

  /** Put a time in the middle of a row near the middle of the paper. */
  centreOn(timeS) {
    this.moveTo(timeS - (Math.floor((this.rows - 1) / 2) + 0.5) * this.rowS);
  }

  /** Go `steps` levels out, or in if negative, around a time. */
  zoom(steps, aroundS = this.#middleS()) {
    const before = this.level;
    for (let step = 0; step < steps && this.canZoomOut; step++) this.#setLevel(this.level + 1);
    for (let step = 0; step > steps && this.canZoomIn; step--) this.#setLevel(this.level - 1);
    if (this.level !== before && !this.following) this.centreOn(aroundS);
  }

  zoomToStandard(aroundS) {
    this.zoom(STANDARD - this.level, aroundS);
  }

  zoomToAll() {
    this.zoom(LEVELS.length, 0);
  }

  #setLevel(level) {
    const gain = (this.gain * magnification(LEVELS[level])) / magnification(LEVELS[this.level]);
    Object.assign(this, { level, gain: clamp(gain, GAINS[0], GAINS.at(-1)) });
  }

  #middleS() {
    return Math.min(this.durationS, this.startS + (Math.floor((this.rows - 1) / 2) + 0.5) * this.rowS);
  }
}
