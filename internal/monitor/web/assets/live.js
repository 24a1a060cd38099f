// Replaces the view with a fresh one each second. The agent draws it.
"use strict";

const view = document.getElementById("view");
const note = document.getElementById("note");
const pause = document.getElementById("pause");
let paused = false;
let pressed = false;

// show keeps the reader's place: the focus, and how far each list is scrolled.
function show(html) {
  const focused = document.activeElement?.id;
  const scrolled = [...view.querySelectorAll(".scroll")].map((e) => [e.id, e.scrollLeft, e.scrollTop]);
  view.innerHTML = html;
  for (const [id, left, top] of scrolled) document.getElementById(id)?.scrollTo(left, top);
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

async function refresh() {
  if (!paused && !document.hidden) {
    try {
      const response = await fetch("view" + location.search, { signal: AbortSignal.timeout(5000) });
      if (!response.ok) throw new Error(response.statusText);
      const html = await response.text();
      // Replacing the view would lose a click or a selection in progress.
      if (!paused && !pressed && getSelection().isCollapsed) show(html);
      note.textContent = "live";
      document.body.classList.remove("stale");
    } catch {
      note.textContent = "The agent isn't answering. This is its last state.";
      document.body.classList.add("stale");
    }
  }
  setTimeout(refresh, 1000);
}

addEventListener("pointerdown", () => (pressed = true));
for (const event of ["pointerup", "pointercancel", "contextmenu", "blur"]) addEventListener(event, () => (pressed = false));
pause.hidden = false;
pause.addEventListener("click", () => {
  paused = !paused;
  pause.textContent = paused ? "Resume" : "Pause";
  note.textContent = paused ? "paused" : "live";
});
refresh();
