// What is open, as the part of the page's address after `#`. It names things by their titles and ids,
// so it also holds for a page that is written again from the same recording.

/**
 * @typedef {{entry?: Entry, nth?: number, pair?: number, span?: ?number}} Address
 *   A finding, which is the nth of its entry, or an unordered pair; and a span. All count from 0.
 */

{
  const taken = new Map();
  for (const entry of entries) {
    const possible = entry.cases[0].evidence === "possible" ? "possible " : "";
    const slug = `${possible}${entry.title}`.toLowerCase().match(/[a-z0-9_]+/g).join("-");
    taken.set(slug, (taken.get(slug) ?? 0) + 1);
    entry.id = taken.get(slug) > 1 ? `${slug}.${taken.get(slug)}` : slug;
  }
}

/** @param {Item} item @returns {string} Span ids repeat between traces. */
const idOf = (item) => (item.id ? `${item.trace}-${item.id}` : eventName(item.events[0]));

/** @param {Address} address @returns {string} */
function hrefOf({ entry, nth, pair, span }) {
  const parts = new URLSearchParams();
  if (entry) parts.set("finding", entry.id);
  if (entry && nth > 0) parts.set("n", String(nth + 1));
  if (pair !== undefined) parts.set("pair", String(pair + 1));
  if (items[span]) parts.set("span", idOf(items[span]));
  return `#${parts.toString() || "overview"}`;
}

/** @param {string} hash @returns {Address} Without whatever this page lacks. */
function addressOf(hash) {
  const parts = new URLSearchParams(hash.slice(1));
  const entry = entries.find(({ id }) => id === parts.get("finding"));
  const placeIn = (list, name) => (list?.[Number(parts.get(name)) - 1] ? Number(parts.get(name)) - 1 : undefined);
  const wanted = parts.get("span");
  const span = wanted ? items.findIndex((item) => idOf(item) === wanted) : -1;
  return { entry, nth: placeIn(entry?.cases, "n") ?? 0, pair: placeIn(data.pairs, "pair"), span: span < 0 ? null : span };
}

/** @param {number} at The place in a list, or -1. @param {number} step @param {number} count @returns {number} */
const stepped = (at, step, count) => (Math.max(at, step > 0 ? -1 : 0) + step + count) % count;

/** @type {Address} */
let current = {};

/** @param {Address} address @param {boolean} [isPassing] Whether it replaces the last step of the history. */
function go(address, isPassing) {
  if (isPassing) location.replace(hrefOf(address));
  else location.hash = hrefOf(address);
  show(address);
}

/** @param {Address} address @param {...Child} children @returns {HTMLElement} */
function linkTo(address, ...children) {
  const link = element("a", { href: hrefOf(address) }, ...children);
  link.onclick = (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    go(address);
  };
  return link;
}
