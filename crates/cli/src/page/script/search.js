// The search. It runs in slices, between which the browser takes keys, and a new key drops the search
// under way. It lists a few results and leaves the diagram alone, so no step of it grows with the input.

const SLICE_MS = 4;
const LISTED_RESULTS = 30;

/** @typedef {{kind: string, text: string, open: () => void}} Result */

const search = {
  /** @type {Result[]} The findings and the notes that match. */
  results: [],
  /** @type {number[]} The items that do, which come after those. */
  spans: [],
  /** The place of the result that is open. */
  at: -1,
  /** @type {?Generator<void>} What is left to do. */
  work: null,
  /** Whether Enter came before the search had ended. */
  opensFirst: false,
};

const inCausalOrder = [...items.keys()].sort((a, b) => items[a].columns[0] - items[b].columns[0]);

/** @param {string} text @returns {string} */
const folded = (text) => text.toLowerCase().replace(/\s+/g, " ");

/** @param {Case} found @returns {(?string)[]} All that the page prints of it. */
function wordsOf({ what, grounds, resource, requests, statements, outcomes, fix, also, command }) {
  return [
    what, grounds, resource, fix, command, ...also,
    ...requests.flatMap(({ route, span, test, place }) => [route, test, place, `trace ${items[span].trace}`]),
    ...statements.flatMap(({ brief, sql, place }) => [brief, sql, place]),
    ...(outcomes ?? []).flatMap(({ rows }) => rows),
  ];
}

/** Fills `search`, and yields wherever it may be paused. @param {string} words @returns {Generator<void>} */
function* matching(words) {
  const has = (text) => Boolean(text) && folded(text).includes(words);
  for (const entry of entries) {
    for (const [nth, found] of entry.cases.entries()) {
      yield;
      if (!has(entry.title) && !wordsOf(found).some(has)) continue;
      search.results.push({ kind: found.evidence, text: entry.title.replace(/^predicted /, ""), open: () => go({ entry, nth }) });
      break;
    }
  }
  for (const line of [...(report?.lists.flatMap((list) => list.lines) ?? []), ...data.warnings]) {
    yield;
    if (has(line)) search.results.push({ kind: "note", text: line, open: () => go({}) });
  }

  // Names and statements repeat, and a statement may be long.
  const known = new Map();
  const hasRepeated = (text) => known.get(text) ?? known.set(text, has(text)).get(text);
  const id = words.replace(/^(trace|span) /, "");
  const isEvent = /:\d+$/.test(words);
  for (const [rank, index] of inCausalOrder.entries()) {
    if (rank % 64 === 0) yield;
    const item = items[index];
    const isMatch = [item.name, item.route, item.path, item.sql, item.test, data.lanes[item.lane]].some(hasRepeated)
      || item.id?.includes(id) || item.trace?.includes(id) || (item.failed && words === "failed")
      || (isEvent && item.events?.some((event) => eventName(event).toLowerCase() === words));
    if (isMatch) search.spans.push(index);
  }
}

/** @param {number} at @returns {Result} */
function resultAt(at) {
  if (at < search.results.length) return search.results[at];
  const span = search.spans[at - search.results.length];
  const item = items[span];
  return { kind: item.walls ? timeOfDay(item.walls[0]) : "line", text: labelOf(item), open: () => go({ span }) };
}

const resultCount = () => search.results.length + search.spans.length;

/** Lists the results around the open one. */
function showResults() {
  const count = resultCount();
  const first = Math.max(search.at, 0) - (Math.max(search.at, 0) % LISTED_RESULTS);
  const places = Array.from({ length: Math.min(LISTED_RESULTS, count - first) }, (_, offset) => first + offset);
  const button = (at) => {
    const { kind, text } = resultAt(at);
    const made = element("button", { onclick: () => openResult(at) }, element("small", {}, kind), " ", text.slice(0, 200));
    if (at === search.at) made.setAttribute("aria-current", "true");
    return made;
  };
  const isSearching = byId("search").value.trim() !== "";
  const rest = count - first - places.length;
  fill(byId("results"), listOf(places, (at) => [button(at)]), rest > 0 && hint(`and ${rest} more. Enter steps through them.`));
  byId("results").hidden = count === 0;
  byId("search-status").value = search.at >= 0 ? `${search.at + 1} of ${count}` : isSearching ? `${count} found` : "";
}

/** @param {number} at */
function openResult(at) {
  if (search.work) return;
  const hadFocus = byId("results").contains(document.activeElement);
  search.at = at;
  resultAt(at).open();
  showResults();
  const button = byId("results").querySelector("[aria-current]");
  button.scrollIntoView({ block: "nearest" });
  if (hadFocus) button.focus();
}

/** @param {Generator<void>} work */
function runSlice(work) {
  if (work !== search.work) return;
  for (const until = performance.now() + SLICE_MS; !work.next().done;) {
    if (performance.now() > until) return void setTimeout(runSlice, 0, work);
  }
  search.work = null;
  byId("search-status").ariaBusy = "false";
  showResults();
  if (search.opensFirst && resultCount() > 0) openResult(0);
}

function startSearch() {
  const words = folded(byId("search").value.trim());
  const work = words ? matching(words) : [].values();
  Object.assign(search, { results: [], spans: [], at: -1, work, opensFirst: false });
  byId("search-status").ariaBusy = "true";
  setTimeout(runSlice, 0, work);
}

byId("search").oninput = startSearch;
byId("search").onkeydown = (event) => {
  const step = { Enter: event.shiftKey ? -1 : 1, ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!step) return;
  event.preventDefault();
  const count = resultCount();
  if (search.work) search.opensFirst = true;
  else if (count > 0) openResult(stepped(search.at, step, count));
};
