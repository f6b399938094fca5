// The toolbar, the pointer and the keys.

const PAN_PIXELS = 80;

/** Selects a span, and keeps the finding open. @param {?number} span @param {boolean} [isPassing] */
function select(span, isPassing) {
  const hadFocus = byId("selection").contains(document.activeElement);
  if (span !== current.span) go({ ...current, span }, isPassing);
  if (hadFocus) canvas.focus();
}

/** @param {boolean} wall */
function chooseAxis(wall) {
  const inSight = view.layout.order.filter(barOf);
  Object.assign(view, { wall, isAxisChosen: true });
  arrange();
  if (view.story) frameStory();
  else if (view.selected !== null) frame([view.selected], 1);
  else frame(inSight.length > 0 ? inSight : view.layout.order, 0.03);
  if (view.selected !== null) scrollToRows([view.selected]);
  showControls();
}

function fit() {
  view.top = 0;
  frame(view.layout.order, 0.03);
  redraw();
}

/** Keeps the selected span where it is. @param {number} factor */
function zoomOnSelection(factor) {
  const bar = view.selected === null ? null : barOf(view.selected);
  zoom(factor, bar ? bar.x + bar.width / 2 : view.width / 2);
}

/** @param {number} step */
function stepEntry(step) {
  if (entries.length > 0) go({ entry: entries[stepped(entries.indexOf(current.entry), step, entries.length)] });
}

/** Selects the next span in time. With a finding open, that is the next of its own. @param {number} step */
function stepSpan(step) {
  const isOwn = (index) => !view.story || view.story.has(index) || index === view.selected;
  const spans = view.layout.order.filter((index) => isOwn(index) && !lanes[items[index].lane].hidden);
  const next = view.selected === null ? spans.find(barOf) ?? spans[0] : spans[spans.indexOf(view.selected) + step];
  if (next !== undefined) select(next, true);
}

/** Selects the nearest span in the next row that has one in sight. @param {number} step */
function stepRow(step) {
  const own = view.selected === null ? null : barOf(view.selected);
  if (!own) return stepSpan(0);
  let best = null;
  for (const index of view.layout.order) {
    const [start, end] = extentOf(items[index], view.wall).map(xOf);
    const down = (yOf(items[index].lane, view.layout.rows[index]) - own.y - BAR / 2) * step;
    if (down < 1 || end < 0 || start > view.width || lanes[items[index].lane].hidden) continue;
    const distance = down * view.width + Math.max(start - own.x, own.x - end, 0);
    if (best === null || distance < best.distance) best = { index, distance };
  }
  if (best) select(best.index, true);
}

/** @type {HTMLInputElement[]} */
const laneBoxes = lanes.map((lane) => {
  const box = element("input", { type: "checkbox" });
  box.onchange = () => {
    lane.hidden = !box.checked;
    redraw();
  };
  byId("lanes").append(element("label", {}, box, ` ${lane.name}`));
  return box;
});

/** Makes the toolbar and the canvas show the view. */
function showControls() {
  byId("wall-time").ariaPressed = String(view.wall);
  byId("causal-time").ariaPressed = String(!view.wall);
  byId("others").ariaPressed = String(view.showsOthers);
  byId("others").hidden = view.story === null;
  byId("pairs").hidden = data.pairs.length === 0 || Boolean(current.entry);
  const pairs = data.pairs.length;
  byId("race-status").value = current.pair === undefined ? `${pairs} found` : `${current.pair + 1} of ${pairs}`;
  lanes.forEach((lane, index) => (laneBoxes[index].checked = !lane.hidden));
  redraw();
}

byId("causal-time").onclick = () => chooseAxis(false);
byId("wall-time").onclick = () => chooseAxis(true);
byId("zoom-in").onclick = () => zoomOnSelection(2);
byId("zoom-out").onclick = () => zoomOnSelection(0.5);
byId("fit").onclick = fit;
byId("next-race").onclick = () => go({ pair: stepped(current.pair ?? -1, 1, data.pairs.length) });
byId("previous-race").onclick = () => go({ pair: stepped(current.pair ?? -1, -1, data.pairs.length) });
byId("others").onclick = () => {
  view.showsOthers = !view.showsOthers;
  arrange();
  frameStory();
  showControls();
};

/** @type {?{x: number, y: number, moved: number}} */
let drag = null;
canvas.onpointerdown = (event) => {
  drag = { x: event.clientX, y: event.clientY, moved: 0 };
  canvas.setPointerCapture(event.pointerId);
};
canvas.onpointermove = (event) => {
  if (!drag) {
    const item = items[itemAt(event.offsetX, event.offsetY)];
    canvas.title = item ? labelOf(item) : "";
    canvas.style.cursor = item ? "pointer" : "grab";
    return;
  }
  const right = drag.x - event.clientX;
  const down = drag.y - event.clientY;
  drag = { x: event.clientX, y: event.clientY, moved: drag.moved + Math.abs(right) + Math.abs(down) };
  pan(right, down);
};
canvas.onpointerup = (event) => {
  if (drag?.moved < 4) select(itemAt(event.offsetX, event.offsetY));
  drag = null;
};
canvas.onpointercancel = () => (drag = null);
canvas.onwheel = (event) => {
  event.preventDefault();
  if (event.shiftKey) pan(0, event.deltaY || event.deltaX);
  else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) pan(event.deltaX, 0);
  else zoom(2 ** (-event.deltaY / 300), event.offsetX);
};

canvas.onkeydown = (event) => {
  const arrow = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
  if (!arrow || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  const [right, down] = arrow;
  if (event.shiftKey) pan(right * PAN_PIXELS, down * PAN_PIXELS);
  else if (right) stepSpan(right);
  else stepRow(down);
};

/** @type {Object<string, () => void>} */
const KEYS = {
  "/": () => byId("search").focus(),
  j: () => stepEntry(1),
  k: () => stepEntry(-1),
  d: () => canvas.focus(),
  "+": () => zoomOnSelection(2),
  "=": () => zoomOnSelection(2),
  "-": () => zoomOnSelection(0.5),
  0: fit,
  "?": () => go({}),
  Escape: () => select(null),
};
document.onkeydown = (event) => {
  if (!KEYS[event.key] || event.target === byId("search") || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  KEYS[event.key]();
};
