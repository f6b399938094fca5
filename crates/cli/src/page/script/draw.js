// Painting the canvas.

/** More arrows than this are a blur, and slow. */
const MAX_ARROWS = 2500;
const COLOUR_NAMES = [
  "paper", "band", "ink", "quiet", "a", "b", "bad", "on-bar", "on-light-bar",
  "plain", "selected", "past", "future", "overlapping", "concurrent", "unknown",
];

const pen = canvas.getContext("2d");
/** @type {Object<string, string>} From the style sheet, which has a light and a dark set. */
const colours = {};

/** @param {string} text @param {number} x @param {number} y @param {number} width */
function drawText(text, x, y, width) {
  const room = Math.floor(width / 6.6);
  pen.fillText(text.length > room ? `${text.slice(0, room - 1)}…` : text, x, y + 1, width);
}

/** @param {Bar} bar @param {string} colour @param {string} text */
function drawBar({ index, x, y, width }, colour, text) {
  pen.fillStyle = colours[colour];
  pen.fillRect(x, y, width > 6 ? width - 1 : width, BAR);
  if (items[index].failed) {
    pen.fillStyle = colours.bad;
    pen.fillRect(x, y + BAR - 2, width, 3);
  }
  pen.fillStyle = colours[["unknown", "concurrent", "overlapping"].includes(colour) ? "on-light-bar" : "on-bar"];
  if (width > 36) drawText(text, Math.max(x, 0) + 5, y + BAR / 2, width - 10);
}

function drawOtherBars() {
  for (const bar of otherBars()) {
    const colour = view.story ? "unknown" : view.relations?.[bar.index] ?? "plain";
    drawBar(bar, colour, labelOf(items[bar.index]));
  }
}

function drawStory() {
  const bars = storyBars();
  pen.font = "600 12px system-ui, sans-serif";
  for (const bar of bars) {
    const { side, label, number } = view.story.get(bar.index);
    const name = labelOf(items[bar.index]);
    if (number && bar.width < 80) {
      drawBar(bar, side, "");
      pen.fillText(String(number), bar.x + (bar.width - 1 - pen.measureText(String(number)).width) / 2, bar.y + BAR / 2 + 1);
    } else if (label && bar.width < 7 * label.length + 30) {
      drawBar(bar, side, "");
      drawBeside(bar, label, side);
    } else {
      drawBar(bar, side, number ? `${number} ${name}` : `${label}: ${name}`);
    }
  }
  const selected = bars.find(({ index }) => index === view.selected) ?? (view.selected === null ? null : barOf(view.selected));
  if (!selected) return;
  pen.strokeStyle = colours.ink;
  pen.lineWidth = 2;
  pen.strokeRect(selected.x - 2, selected.y - 2, selected.width + 3, BAR + 4);
  pen.lineWidth = 1;
}

/** Labels a bar that is too short for that. @param {Bar} bar @param {string} label @param {string} colour */
function drawBeside(bar, label, colour) {
  const width = pen.measureText(label).width + 8;
  const right = bar.x + bar.width + 2;
  const x = right + width > view.width ? bar.x - width - 2 : right;
  pen.fillStyle = colours.paper;
  pen.fillRect(x, bar.y, width, BAR);
  pen.fillStyle = colours[colour];
  pen.fillText(label, x + 4, bar.y + BAR / 2 + 1);
}

/** @returns {boolean} Whether any were left out. */
function drawArrows() {
  const all = arrows();
  const step = Math.ceil(all.length / MAX_ARROWS);
  const isSparse = all.length < 500;
  for (const [index, { from, to, dashed, hollow, faded }] of all.entries()) {
    const isTold = view.story && !faded;
    if (index % step > 0 && !isTold) continue;
    pen.globalAlpha = faded ? 0.15 : isSparse || isTold ? 0.8 : 0.25;
    pen.strokeStyle = pen.fillStyle = to[0] < from[0] ? colours.bad : colours.quiet;
    // Dashes along a line of a million pixels would take seconds.
    pen.setLineDash(dashed && isSparse && Math.abs(to[0] - from[0]) < 10_000 ? [4, 3] : []);
    pen.beginPath();
    pen.moveTo(...from);
    pen.lineTo(...to);
    pen.stroke();
    pen.setLineDash([]);
    if (isSparse || isTold) drawEnds(from, to, hollow);
  }
  pen.globalAlpha = 1;
  return step > 1;
}

/** @param {number[]} from @param {number[]} to @param {boolean} hollow */
function drawEnds(from, to, hollow) {
  pen.beginPath();
  pen.arc(...from, hollow ? 4 : 2, 0, 2 * Math.PI);
  if (hollow) pen.stroke();
  else pen.fill();
  const angle = Math.atan2(to[1] - from[1], to[0] - from[0]);
  pen.beginPath();
  pen.moveTo(...to);
  for (const side of [-0.4, 0.4]) pen.lineTo(to[0] - 8 * Math.cos(angle + side), to[1] - 8 * Math.sin(angle + side));
  pen.fill();
}

/** @param {(name: string, y: number, height: number, colour: string) => void} paint Called for each lane in sight. */
function forEachLane(paint) {
  lanes.filter((lane) => lane.height > 0).forEach(({ name, y, height }, index) => {
    const top = AXIS + y - view.top;
    if (top < view.height && top + height > AXIS) paint(name, top, height, index % 2 ? colours.paper : colours.band);
  });
}

/** @param {string} name @param {number} y @param {number} height @param {string} colour */
function drawLaneName(name, y, height, colour) {
  // It stays in sight while any of its lane does.
  const top = Math.min(Math.max(y, AXIS), y + height - LANE_NAME);
  pen.fillStyle = colour;
  pen.fillRect(0, top, Math.min(pen.measureText(name).width + 16, view.width), LANE_NAME - 2);
  pen.fillStyle = colours.quiet;
  drawText(name, 8, top + LANE_NAME / 2, view.width - 16);
}

/** @returns {{x: number, text: string}[]} Round times on the wall clocks' axis. */
function ticks() {
  const least = (view.range * 125) / view.width;
  const step = [1, 2, 5, 10].map((factor) => factor * 10 ** Math.floor(Math.log10(least))).find((size) => size >= least);
  const found = [];
  for (let count = Math.ceil(view.left / step); xOf(count * step) < view.width && found.length < 40; count += 1) {
    const clock = wallClock(Math.round(count * step));
    found.push({ x: xOf(count * step), text: step > 1e10 ? clock.slice(0, 16) : clock.slice(-16, step < 1000 ? -1 : -4) });
  }
  return found;
}

/** @param {boolean} isThinned */
function drawAxis(isThinned) {
  pen.fillStyle = colours.paper;
  pen.fillRect(0, 0, view.width, AXIS);
  pen.fillStyle = colours.quiet;
  if (!view.wall) pen.fillText("causal order →", 8, AXIS / 2);
  for (const { x, text } of view.wall ? ticks() : []) {
    pen.fillRect(x, 4, 1, AXIS - 4);
    pen.fillText(text, x + 4, AXIS / 2);
  }
  const total = lanes.reduce((sum, lane) => sum + lane.height, 0);
  const room = view.height - AXIS;
  // A scroll bar's thumb shows that there are more lanes.
  if (total > room) pen.fillRect(view.width - 4, AXIS + (view.top / total) * room, 3, Math.max((room / total) * room, 8));
  if (isThinned) drawBeside({ index: -1, x: -2, y: view.height - BAR, width: 0 }, "Zoom in to see every arrow.", "quiet");
}

function draw() {
  measure();
  canvas.width = view.width * devicePixelRatio;
  canvas.height = view.height * devicePixelRatio;
  const style = getComputedStyle(canvas);
  for (const name of COLOUR_NAMES) colours[name] = style.getPropertyValue(`--${name}`);
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.textBaseline = "middle";
  pen.font = "12px system-ui, sans-serif";

  forEachLane((_, y, height, colour) => {
    pen.fillStyle = colour;
    pen.fillRect(0, y, view.width, height);
  });
  drawOtherBars();
  const isThinned = drawArrows();
  drawStory();
  pen.font = "12px system-ui, sans-serif";
  forEachLane(drawLaneName);
  drawAxis(isThinned);
}

let isDrawPending = false;

function redraw() {
  if (isDrawPending) return;
  isDrawPending = true;
  requestAnimationFrame(() => {
    isDrawPending = false;
    draw();
  });
}
