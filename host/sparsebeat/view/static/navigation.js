// Buttons, keys, mouse and touch that move the viewport.

import { element } from "./panel.js";
import { GAINS } from "./viewport.js";

const DRAG_PX = 5;
const WHEEL_STEP = 60;

/** `page` has viewport, overview, cursorS(), setCursor(timeS), toggleFollowing() and redraw(). */
export function listenForNavigation(page) {
  const { viewport } = page;
  const on = (target, type, handler) => {
    const listener = (event) => {
      handler(event);
      page.redraw();
    };
    target.addEventListener(type, listener, { passive: false });
  };
  const move = (seconds) => viewport.moveTo(viewport.startS + seconds);
  const actions = {
    earlier: () => move(-viewport.spanS),
    later: () => move(viewport.spanS),
    "zoom-in": () => viewport.zoom(-1, page.cursorS()),
    "zoom-out": () => viewport.zoom(1, page.cursorS()),
    "zoom-standard": () => viewport.zoomToStandard(page.cursorS()),
    "zoom-all": () => viewport.zoomToAll(),
    follow: page.toggleFollowing,
  };
  for (const [id, action] of Object.entries(actions)) on(element(id), "click", action);

  const keys = {
    ArrowLeft: () => move(-viewport.rowS / 5),
    ArrowRight: () => move(viewport.rowS / 5),
    ArrowUp: () => move(-viewport.rowS),
    ArrowDown: () => move(viewport.rowS),
    PageUp: actions.earlier,
    PageDown: actions.later,
    Home: () => viewport.moveTo(0),
    End: () => viewport.moveTo(Infinity),
    Escape: () => page.setCursor(null),
    "+": actions["zoom-in"],
    "=": actions["zoom-in"],
    "-": actions["zoom-out"],
    0: actions["zoom-standard"],
    f: actions.follow,
  };
  on(document, "keydown", (event) => {
    const taken = event.target.matches("input, select") || event.ctrlKey || event.metaKey || event.altKey;
    if (taken || !Object.hasOwn(keys, event.key)) return;
    event.preventDefault();
    keys[event.key]();
  });

  element("gain").append(...GAINS.map((gain) => new Option(`×${gain / 10}`, gain)));
  element("gain").value = viewport.gain;
  on(element("gain"), "change", ({ target }) => {
    viewport.gain = Number(target.value);
    target.blur();
  });

  listenOnPaper(page, on, move);
  for (const type of ["pointerdown", "pointermove"]) {
    on(element("overview"), type, (event) => {
      if (type === "pointerdown") event.target.setPointerCapture(event.pointerId);
      if (event.buttons === 1) viewport.centreOn(page.overview.timeAt(event.offsetX));
    });
  }
}

function listenOnPaper(page, on, move) {
  const { viewport } = page;
  const paper = element("paper");
  const timeAt = (event) => viewport.timeAt(event.offsetX, event.offsetY);
  let drag = null;
  let wheel = 0;

  on(paper, "pointerdown", (event) => {
    if (event.button !== 0) return;
    paper.setPointerCapture(event.pointerId);
    drag = { x: event.clientX, startS: viewport.startS, moved: false };
  });
  paper.addEventListener("pointermove", (event) => {
    if (!drag) return;
    const distancePx = event.clientX - drag.x;
    drag.moved ||= Math.abs(distancePx) > DRAG_PX;
    if (drag.moved) viewport.moveTo(drag.startS - (distancePx / viewport.rowWidthPx) * viewport.rowS);
    page.redraw();
  });
  on(paper, "pointerup", (event) => {
    if (drag && !drag.moved) page.setCursor(timeAt(event));
    drag = null;
  });
  on(paper, "pointercancel", () => (drag = null));
  on(paper, "dblclick", (event) => viewport.zoom(-2, timeAt(event)));
  on(paper, "wheel", (event) => {
    event.preventDefault();
    if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) return move((event.deltaX / viewport.rowWidthPx) * viewport.rowS);
    wheel += event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? event.deltaY : event.deltaY * WHEEL_STEP;
    if (Math.abs(wheel) < WHEEL_STEP) return;
    if (event.ctrlKey || event.metaKey) viewport.zoom(Math.sign(wheel), timeAt(event));
    else move(Math.sign(wheel) * viewport.rowS);
    wheel = 0;
  });
}
