// The two things that a viewer can change: the quality target and the markers.

import { post, Refusal } from "./api.js";
import { element, setText } from "./panel.js";

const REPLY_MS = 5000;
let replyTimer;
let shownTarget;

/** `page` has cursor (a sample, or null for now) and setCursor(timeS). */
export function listenForCommands(page) {
  onSubmit("target-form", async () => {
    const prd = element("target").valueAsNumber;
    await post("target", { prd });
    return prd ? `Target set to ${prd}%.` : "Target set to lossless.";
  });
  onSubmit("marker-form", async () => {
    await post("marker", { label: element("label").value, sample: page.cursor });
    element("label").value = "";
    page.setCursor(null);
    return "Marker added.";
  });
}

/** Follow the target in force, without undoing what the user is typing. */
export function showTarget(prd) {
  if (prd !== shownTarget) element("target").value = prd ?? "";
  element("target").placeholder = prd === null ? "Fixed rate" : "";
  shownTarget = prd;
}

export function enableCommands(enabled) {
  for (const control of document.querySelectorAll("form input, form button")) control.disabled = !enabled;
}

function onSubmit(id, send) {
  element(id).addEventListener("submit", async (event) => {
    event.preventDefault();
    clearTimeout(replyTimer);
    try {
      setText("reply", await send(), "good");
      replyTimer = setTimeout(() => setText("reply", ""), REPLY_MS);
    } catch (error) {
      setText("reply", error instanceof Refusal ? error.message : "Not sent: sparsebeat does not answer.", "bad");
    }
  });
}
