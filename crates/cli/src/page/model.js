"use strict";
// The graph, and how any item stands to a selected one.

/**
 * @typedef {{lane: number, counter: number, lamport: number, time: ?number, horizon: ?number,
 *   wall: ?number, column: number, contradicted: boolean, causes: number[], effects: number[]}} CausalEvent
 * @typedef {{lane: number, counter: number, source: ?number, to: number, isMessage: boolean}} Link
 * @typedef {{name: string, path?: ?string, id?: string, trace?: string, lane: number, parent?: ?number,
 *   events: ?number[], walls: ?number[], columns: number[], column?: ?number, anchor?: ?number,
 *   refused?: boolean, row: number}} Item
 *   A span or a log line. `events` are its start and end; `anchor` is its nearest stamped ancestor's start.
 * @typedef {"selected"|"past"|"future"|"overlapping"|"concurrent"|"unknown"} Relation
 */

const data = JSON.parse(document.getElementById("data").textContent);

/** @type {CausalEvent[]} By lane, and then by counter. */
const events = data.events.map(([lane, counter, lamport, time, horizon, wall, column, contradicted]) => (
  { lane, counter, lamport, time, horizon, wall, column, contradicted, causes: [], effects: [] }));

/** @type {Link[]} */
const links = data.links.map(([lane, counter, source, to, isMessage]) => ({ lane, counter, source, to, isMessage }));

/** @type {Item[]} The spans, and then the log lines. */
const items = data.spans.concat(data.lines.map(([index, name]) => {
  const { lane, wall } = events[index];
  return { name, lane, events: [index, index], walls: wall === null ? null : [wall, wall] };
}));

/** @param {number} cause @param {number} effect */
function connect(cause, effect) {
  events[cause].effects.push(effect);
  events[effect].causes.push(cause);
}
events.forEach((event, index) => index > 0 && events[index - 1].lane === event.lane && connect(index - 1, index));
links.forEach((link) => link.source !== null && connect(link.source, link.to));

for (const item of items) {
  item.columns = item.events ? item.events.map((index) => events[index].column) : [item.column, item.column + 0.8];
}
// Where a span without stamps ends is not known. It is drawn over its children's starts.
const unstamped = items.filter((item) => !item.events).sort((a, b) => a.column - b.column);
for (const item of unstamped) {
  const parent = items[item.parent];
  item.anchor = parent?.events?.[0] ?? parent?.anchor ?? null;
}
for (const item of items.filter((item) => item.events).concat([...unstamped].reverse())) {
  const parent = items[item.parent];
  if (parent && !parent.events) parent.columns[1] = Math.max(parent.columns[1], item.columns[item.events ? 0 : 1]);
}

/** @param {number} index @returns {string} */
function eventName(index) {
  return `${data.lanes[events[index].lane]}:${events[index].counter}`;
}

/** @param {number} start @param {"causes"|"effects"} way @returns {Uint8Array} 1 for each event reached. */
function reach(start, way) {
  const reached = new Uint8Array(events.length);
  for (const stack = [start]; stack.length > 0;) {
    for (const next of events[stack.pop()][way]) {
      if (!reached[next]) stack.push(next);
      reached[next] = 1;
    }
  }
  return reached;
}

/** @param {number} e @param {number} f @param {number} linked @returns {?boolean} Was e before f? Null if unknown. */
function before(e, f, linked) {
  const [earlier, later] = [events[e], events[f]];
  if (earlier.contradicted || later.contradicted) return null;
  if (linked) return true;
  return earlier.lamport < later.lamport && later.horizon !== null && earlier.time <= later.horizon ? null : false;
}

/** @param {number} selected @returns {Relation[]} How each item stands to it, by the rules of `causal compare`. */
function relate(selected) {
  const own = items[selected];
  const isSound = (item) => item.events?.every((index) => !events[index].contradicted);
  if (!own.events) {
    const past = own.anchor === null ? [] : reach(own.anchor, "causes");
    const precedes = (end) => own.anchor !== null && before(end, own.anchor, past[end]);
    return items.map((item) => (item === own ? "selected" : isSound(item) && precedes(item.events[1]) ? "past" : "unknown"));
  }
  const [start, end] = own.events;
  const [beforeStart, beforeEnd] = [reach(start, "causes"), reach(end, "causes")];
  const [afterStart, afterEnd] = [reach(start, "effects"), reach(end, "effects")];
  return items.map((item) => {
    if (item === own) return "selected";
    if (!isSound(own) || isSound(item) === false) return "unknown";
    if (!item.events) return item.anchor !== null && before(end, item.anchor, afterEnd[item.anchor]) ? "future" : "unknown";
    const [s, e] = item.events;
    const [precedes, follows] = [before(e, start, beforeStart[e]), before(end, s, afterEnd[s])];
    if (precedes) return "past";
    if (follows) return "future";
    if (precedes === null || follows === null) return "unknown";
    const touches = [s === end || before(s, end, beforeEnd[s]), start === e || before(start, e, afterStart[e])];
    return touches.includes(true) ? "overlapping" : touches.includes(null) || own.refused || item.refused ? "unknown" : "concurrent";
  });
}
