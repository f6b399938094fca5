// Giving each item a row of its lane, so that no bar lies over another. Each axis has its own layout.

/**
 * @typedef {{order: number[], rows: Int32Array, laneRows: number[], eventRows: Int32Array}} Layout
 *   `order` has the items that are shown, by their starts. The row of any other item or event is -1.
 * @typedef {{start: number, end: number, members: number[], rowEnds: number[]}} Block
 *   One trace's items in one lane, which stay together.
 */

/** Below these rows nothing is reused, which bounds the time when thousands of spans overlap. */
const REUSED_ROWS = 2000;

/** @param {Item} item @param {boolean} wall @returns {?number[]} Its start and end on that axis. */
const extentOf = (item, wall) => (wall ? item.walls : item.columns);

/**
 * Takes the first rows in a run that are free over a range.
 * @param {number[]} rowEnds Until when each row is taken.
 * @param {{start: number, end: number}} range @param {number} height @param {number} highest
 * @returns {number} The first of them.
 */
function takeRows(rowEnds, { start, end }, height, highest) {
  let first = highest;
  for (let row = first; row < first + height && row < rowEnds.length; row += 1) {
    if (rowEnds[row] >= start) first = row < REUSED_ROWS ? row + 1 : rowEnds.length;
  }
  for (let row = first; row < first + height; row += 1) rowEnds[row] = end;
  return first;
}

/** @param {number[]} shown @param {boolean} wall @returns {Layout} */
function layOut(shown, wall) {
  const rangeOf = (index) => extentOf(items[index], wall);
  const order = shown.filter(rangeOf).sort((a, b) => rangeOf(a)[0] - rangeOf(b)[0] || rangeOf(b)[1] - rangeOf(a)[1]);
  const rows = new Int32Array(items.length).fill(-1);

  /** @type {Map<string, Block>} */
  const blocks = new Map();
  for (const index of order) {
    const { lane, trace, parent } = items[index];
    const [start, end] = rangeOf(index);
    const key = `${lane} ${trace ?? index}`;
    if (!blocks.has(key)) blocks.set(key, { start, end, members: [], rowEnds: [] });
    const block = blocks.get(key);
    const belowParent = items[parent]?.lane === lane ? rows[parent] + 1 : 0;
    rows[index] = takeRows(block.rowEnds, { start, end }, 1, belowParent);
    block.members.push(index);
    block.end = Math.max(block.end, end);
  }

  const laneEnds = data.lanes.map(() => []);
  const eventRows = new Int32Array(events.length).fill(-1);
  for (const block of blocks.values()) {
    const top = takeRows(laneEnds[items[block.members[0]].lane], block, block.rowEnds.length, 0);
    for (const index of block.members) {
      rows[index] += top;
      for (const event of items[index].events ?? []) eventRows[event] = rows[index];
    }
  }
  // A node that is only named by others still needs a row, for the sends that are not in the input.
  const fewest = shown.length === items.length ? 1 : 0;
  return { order, rows, eventRows, laneRows: laneEnds.map((rowEnds) => Math.max(rowEnds.length, fewest)) };
}

/** @type {Map<boolean, Layout>} */
const wholeLayouts = new Map();

/** @param {boolean} wall @returns {Layout} That of all the items. */
function wholeLayout(wall) {
  if (!wholeLayouts.has(wall)) wholeLayouts.set(wall, layOut([...items.keys()], wall));
  return wholeLayouts.get(wall);
}
