"use strict";
// The page's data: the graph, and the report. Items are referred to by their places in `items`.

/**
 * @typedef {{lane: number, counter: number, lamport: number, time: ?number, horizon: ?number,
 *   wall: ?number, column: number, contradicted: boolean, causes: number[], effects: number[]}} CausalEvent
 * @typedef {{lane: number, counter: number, source: ?number, to: number, isMessage: boolean}} Link
 * @typedef {{name: string, path?: string, route?: string, sql?: string, test?: string, error?: string,
 *   id?: string, trace?: string, lane: number, parent?: ?number, events: ?number[], walls: ?number[], columns: number[],
 *   column?: ?number, anchor?: ?number, status?: ?number, failed?: boolean, refused?: boolean}} Item
 *   A span or a log line. `events` are its start and end; `anchor` is its nearest stamped ancestor's start.
 *
 * @typedef {{headline: string, tone: string, commandFailure: ?string, sections: Section[],
 *   lists: {heading: string, lines: string[]}[]}} Summary
 * @typedef {{noun: string, heading: string, fails: boolean, advice: ?string, entries: Entry[]}} Section
 * @typedef {{title: string, times: ?string, size: number, cases: Case[], section: Section, id: string}} Entry
 * @typedef {{evidence: string, resource: string, what: string, grounds: ?string, requests: CaseRequest[],
 *   statements: Statement[], fix: ?string, also: string[], outcomes: ?Outcome[], command: ?string}} Case
 * @typedef {{role: string, route: string, span: number, test: ?string, place: ?string}} CaseRequest
 * @typedef {{ofB: boolean, span: number, brief: string, sql: string, place: ?string}} Statement
 * @typedef {{order: string, statuses: [string, string], rows: string[]}} Outcome
 *
 * @typedef {{causes: Cause[], more: number, unseen: string[]}} Answer What `causal why` says of a failure.
 * @typedef {{precedence: string, write: number, access: number, origin: number, causes: Cause[]}} Cause
 */

const data = JSON.parse(document.getElementById("data").textContent);

/** @type {CausalEvent[]} By lane, and then by counter. */
const events = data.events.map(([lane, counter, lamport, time, horizon, wall, column, contradicted]) => (
  { lane, counter, lamport, time, horizon, wall, column, contradicted, causes: [], effects: [] }));

/** @type {Link[]} */
const links = data.links.map(([lane, counter, source, to, isMessage]) => ({ lane, counter, source, to, isMessage }));

/** @type {Item[]} The spans, and then the log lines. */
const items = data.spans.map(([words, id, trace, lane, parent, events, walls, column, status, failed, refused]) => {
  const [name, path, route, sql, test, error] = words.map((number) => data.texts[number]);
  return { name, path, route, sql, test, error, id, trace, lane, parent, events, walls, column, status, failed, refused };
}).concat(data.lines.map(([index, name]) => {
  const { lane, wall } = events[index];
  return { name, lane, events: [index, index], walls: wall === null ? null : [wall, wall] };
}));

/** @type {?Summary} */
const report = data.report;

/** @type {Entry[]} In the order of their sections. */
const entries = report?.sections.flatMap((section) => section.entries.map((entry) => Object.assign(entry, { section }))) ?? [];

/** @type {Map<number, ?Answer>} The requests that failed, the latest first. */
const failures = new Map(data.failures.map(({ span, answer }) => [span, answer]));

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

/** @param {Item} item @returns {string} A request's method and route, or else its name. */
const labelOf = (item) => item.route ?? item.path ?? item.name;

/** @param {number} index @returns {number[]} The spans above it, the nearest first. */
function ancestorsOf(index) {
  const found = [];
  for (let above = items[index].parent ?? null; above !== null; above = items[above].parent) found.push(above);
  return found;
}

// A finding may spell a route otherwise than its span does, and knows the SQL of a replayed statement.
{
  const spellings = new Map();
  for (const { requests, statements } of entries.flatMap((entry) => entry.cases)) {
    for (const { span, route, test } of requests.filter(({ role }) => role !== "read")) {
      if (items[span].route) spellings.set(items[span].name + items[span].route, route);
      Object.assign(items[span], { route, test: test ?? undefined });
    }
    for (const { span, sql } of statements) items[span].sql = sql;
  }
  for (const item of items) item.route &&= spellings.get(item.name + item.route) ?? item.route;
}
