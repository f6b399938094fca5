// What part of the diagram is in sight, and where its bars and arrows are on the canvas.

/**
 * @typedef {{index: number, x: number, y: number, width: number}} Bar
 * @typedef {{from: number[], to: number[], dashed: boolean, hollow: boolean, faded: boolean}} Arrow
 * @typedef {{side: "a"|"b"|"past", label?: string, number?: number}} Part
 *   What a span has to do with the open finding. A statement has its number there.
 */

/** In pixels. */
const AXIS = 22;
const LANE_NAME = 20;
const LANE_FOOT = 6;
const ROW = 20;
const BAR = 16;
const THINNEST = 3;
const NUMBERED = 20;

const canvas = byId("diagram");
const view = {
  /** Whether the axis shows wall clocks, and whether the user chose that, which findings then leave alone. */
  wall: false,
  isAxisChosen: false,
  /** The axis value at the left edge, and how much of the axis is in sight. Neither depends on the size. */
  left: 0,
  range: 1,
  /** In pixels. */
  top: 0,
  width: 1,
  height: 1,
  /** @type {?number} */
  selected: null,
  /** @type {?Relation[]} How each item stands to the selected one. */
  relations: null,
  /** @type {?Map<number, Part>} The spans of the open finding, and their causes. The rest is faded. */
  story: null,
  /** Whether a finding's traces are shown among all the others. */
  showsOthers: false,
  /** @type {Layout} */
  layout: layOut([], false),
};

/** @type {{name: string, y: number, height: number, hidden: boolean}[]} */
const lanes = data.lanes.map((name) => ({ name, y: 0, height: 0, hidden: false }));

/** Lays out what is to be shown, after the axis or the story has changed. */
function arrange() {
  if (view.story && !view.showsOthers) {
    const traces = new Set([...view.story.keys()].map((index) => items[index].trace));
    view.layout = layOut([...items.keys()].filter((index) => traces.has(items[index].trace)), view.wall);
  } else {
    view.layout = wholeLayout(view.wall);
  }
  measure();
}

/** Takes the canvas's size, stacks the lanes, and keeps the view within them. */
function measure() {
  view.width = Math.max(canvas.clientWidth, 1);
  view.height = Math.max(canvas.clientHeight, 1);
  let bottom = 0;
  lanes.forEach((lane, index) => {
    const rows = lane.hidden ? 0 : view.layout.laneRows[index];
    lane.y = bottom;
    lane.height = rows && LANE_NAME + rows * ROW + LANE_FOOT;
    bottom += lane.height;
  });
  view.top = Math.max(0, Math.min(view.top, bottom + AXIS - view.height));
}

/** @param {number} value @returns {number} */
const xOf = (value) => ((value - view.left) * view.width) / view.range;

/** @param {number} lane @param {number} row @returns {number} The middle of the row. */
const yOf = (lane, row) => AXIS + lanes[lane].y + LANE_NAME + (row + 0.5) * ROW - view.top;

/** @param {number} index @returns {?Bar} Its bar, cut to the canvas, if it shows. */
function barOf(index) {
  const item = items[index];
  const row = view.layout.rows[index];
  if (row < 0 || lanes[item.lane].hidden) return null;
  const [start, end] = extentOf(item, view.wall);
  const y = yOf(item.lane, row) - BAR / 2;
  if (xOf(end) < 0 || xOf(start) > view.width || y + BAR < AXIS || y > view.height) return null;
  const x = Math.max(xOf(start), -2);
  return { index, x, y, width: Math.max(Math.min(xOf(end), view.width + 2) - x, THINNEST) };
}

/** @returns {Bar[]} Those of the story. Its statements are wide enough for their numbers, and make room for each other. */
function storyBars() {
  const bars = [...(view.story?.keys() ?? [])].map(barOf).filter(Boolean).sort((a, b) => a.x - b.x);
  const takenTo = new Map();
  for (const bar of bars.filter(({ index }) => view.story.get(index).number)) {
    bar.x = Math.max(bar.x, takenTo.get(bar.y) ?? bar.x);
    bar.width = Math.max(bar.width, NUMBERED);
    takenTo.set(bar.y, bar.x + bar.width + 1);
  }
  return bars;
}

/** @returns {Bar[]} The others, less those that would add no pixel to their rows. */
function otherBars() {
  const bars = [];
  const paintedTo = new Map();
  for (const index of view.layout.order) {
    const bar = !view.story?.has(index) && barOf(index);
    if (!bar || bar.x + bar.width < (paintedTo.get(bar.y) ?? -Infinity) + 1) continue;
    paintedTo.set(bar.y, bar.x + bar.width);
    bars.push(bar);
  }
  return bars;
}

/** @param {number} x @param {number} y @returns {?number} The item there: the story's, or else the nearest. */
function itemAt(x, y) {
  const distance = (bar) => Math.max(bar.x - x, x - bar.x - bar.width, 0);
  const isHit = (bar) => y > AXIS && y >= bar.y && y <= bar.y + BAR && distance(bar) <= 2;
  const nearest = (bars) => bars.filter(isHit).sort((a, b) => distance(a) - distance(b) || b.x - a.x)[0];
  return (nearest(storyBars()) ?? nearest(otherBars()))?.index ?? null;
}

/** @returns {Arrow[]} Those that touch the canvas. */
function arrows() {
  const { rows, eventRows, laneRows } = view.layout;
  const all = [];
  const pointOf = (lane, row, value) => (value === null || row < 0 || lanes[lane].hidden ? null : [xOf(value), yOf(lane, row)]);
  const add = (from, to, style) => {
    const crosses = (axis, low, high) => Math.max(from[axis], to[axis]) > low && Math.min(from[axis], to[axis]) < high;
    if (from && to && crosses(0, 0, view.width) && crosses(1, AXIS, view.height)) all.push({ from, to, ...style });
  };
  const valueOf = (event) => (view.wall ? event.wall : event.column);
  const told = view.story && new Set([...view.story.keys()].flatMap((index) => items[index].events ?? []));
  for (const link of links) {
    const source = events[link.source];
    const target = events[link.to];
    // A send that is not in the input is drawn as a ring, just before its receipt.
    const hollow = source?.counter !== link.counter;
    const from = hollow
      ? pointOf(link.lane, laneRows[link.lane] > 0 ? 0 : -1, view.wall ? target.wall : target.column - 0.6)
      : pointOf(link.lane, eventRows[link.source], valueOf(source));
    const dashed = hollow || (!link.isMessage && target.time !== null);
    const faded = told !== null && !(told.has(link.to) && told.has(link.source));
    add(from, pointOf(target.lane, eventRows[link.to], valueOf(target)), { dashed, hollow, faded });
  }
  const startOf = (index) => pointOf(items[index].lane, rows[index], extentOf(items[index], view.wall)[0]);
  for (const index of view.layout.order) {
    const item = items[index];
    const parent = items[item.parent];
    if (parent && parent.lane !== item.lane && !(parent.events && item.events)) {
      add(startOf(item.parent), startOf(index), { dashed: true, hollow: false, faded: told !== null });
    }
  }
  return all;
}

/** Fits the items to the canvas's width. @param {number[]} some @param {number} margin The room on each side, in their widths. */
function frame(some, margin) {
  const ranges = some.map((index) => extentOf(items[index], view.wall)).filter(Boolean);
  if (ranges.length === 0) return;
  const from = ranges.reduce((least, range) => Math.min(least, range[0]), Infinity);
  const to = ranges.reduce((most, range) => Math.max(most, range[1]), -Infinity);
  view.range = Math.max((to - from) * (1 + 2 * margin), view.wall ? 1000 : 12);
  view.left = (from + to - view.range) / 2;
}

/** Scrolls as little as shows the items' rows, or else the highest. @param {number[]} some */
function scrollToRows(some) {
  const shown = some.filter((index) => view.layout.rows[index] >= 0);
  for (const index of shown) lanes[items[index].lane].hidden = false;
  measure();
  if (shown.length === 0) return;
  const heights = shown.map((index) => yOf(items[index].lane, view.layout.rows[index]));
  const below = Math.max(...heights) + ROW - view.height;
  const above = Math.min(...heights) - ROW / 2 - LANE_NAME - AXIS;
  view.top += Math.min(Math.max(below, 0), above);
  measure();
}

/** Brings an item into sight, and zooms only if it is a speck. @param {number} index */
function reveal(index) {
  scrollToRows([index]);
  const range = extentOf(items[index], view.wall);
  if (!range) return;
  const isSpeck = (range[1] - range[0]) * view.width < view.range && view.range > (view.wall ? 1e6 : view.width);
  if (isSpeck && !view.story) frame([index], 2);
  else if (!barOf(index)) view.left = range[0] - view.range / 3;
}

/** @param {number} factor @param {number} x The point that stays put. */
function zoom(factor, x) {
  const value = view.left + (x / view.width) * view.range;
  view.range = Math.min(Math.max(view.range / factor, view.wall ? 50 : 3), 1e16);
  view.left = value - (x / view.width) * view.range;
  redraw();
}

/** @param {number} right @param {number} down In pixels. */
function pan(right, down) {
  view.left += (right / view.width) * view.range;
  view.top += down;
  redraw();
}
