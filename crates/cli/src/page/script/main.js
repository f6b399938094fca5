// Showing what an address names, and the start.

/** With no finding to open on, the diagram shows so many of the first columns. */
const FIRST_COLUMNS = 150;

/** Fits the story's statements, or else its requests, whose ancestors may be far longer. */
function frameStory() {
  const parts = [...view.story.keys()].filter((index) => view.story.get(index).side !== "past");
  const statements = parts.filter((index) => view.story.get(index).number);
  frame(statements.length > 0 ? statements : parts, statements.length > 0 ? 0.15 : 0.5);
  view.top = 0;
  scrollToRows(parts);
  scrollToRows(statements);
}

/**
 * Spans on nodes that never heard of each other are side by side only by the wall clocks.
 * @param {Case} found @returns {boolean}
 */
function isOrderedByStamps({ evidence, statements, outcomes }) {
  return outcomes !== null || (evidence === "proved" && statements.length === 0);
}

/** Opens a finding or a pair, or neither. @param {Address} address */
function showSubject(address) {
  const { entry, nth, pair } = address;
  const found = entry?.cases[nth];
  view.story = found ? storyOf(found) : pair === undefined ? null : storyOfPair(pair);
  fill(byId("finding"), ...(found ? describeFinding(address) : pair === undefined ? overview() : describePair(pair)));
  if (found && !view.isAxisChosen) view.wall = !isOrderedByStamps(found);
}

/** Beside a finding the span takes a corner of the diagram, and otherwise the finding's place. @param {Address} address */
function showSpan(address) {
  const { span } = address;
  const panel = byId("selection");
  view.selected = span;
  view.relations = span === null || view.story ? null : relate(span);
  fill(panel, ...(span === null ? [] : describeSpan(address)));
  panel.hidden = span === null;
  byId(view.story ? "lower" : "detail").append(panel);
  byId("finding").hidden = span !== null && !view.story;
  for (const link of byId("finding").querySelectorAll("[data-span]")) {
    link.ariaCurrent = String(Number(link.dataset.span) === span);
  }
}

/** @param {Address} wanted */
function show(wanted) {
  const address = { ...wanted, nth: wanted.nth ?? 0, span: wanted.span ?? null };
  const isFirst = current.span === undefined;
  const isNew = isFirst || ["entry", "nth", "pair"].some((part) => address[part] !== current[part]);
  const hadFocus = byId("detail").contains(document.activeElement) || byId("selection").contains(document.activeElement);
  current = address;

  if (isNew) showSubject(address);
  showSpan(address);
  if (isNew || !view.story) byId("detail").scrollTop = 0;
  if (isNew) arrange();
  if (isNew && view.story) frameStory();
  else if (isNew && address.span !== null) frame([address.span], 2);
  else if (isNew) frame(view.layout.order.filter((index) => items[index].columns[0] <= FIRST_COLUMNS), 0.03);
  if (address.span !== null) reveal(address.span);

  markContents(address);
  showControls();
  // The link that had the focus may be gone, and the keys that scroll should move a new finding.
  if ((hadFocus || (isNew && view.story)) && document.activeElement === document.body) byId("detail").focus({ preventScroll: true });
}

/** With no address, it opens on the first entry that fails the check or is predicted. */
function showLocation() {
  if (current.span !== undefined && location.hash === hrefOf(current)) return;
  const first = entries.find(({ section }) => section.fails) ?? entries.find(({ section }) => section.noun === "predicted");
  show(location.hash ? addressOf(location.hash) : { entry: first });
}

byId("wall-time").disabled = !items.some((item) => item.walls);
// Without stamps, the causal axis would say nothing of what ran side by side.
view.wall = events.length === 0;
showContents();
showLocation();
window.onhashchange = showLocation;
new ResizeObserver(draw).observe(canvas);
matchMedia("(prefers-color-scheme: dark)").onchange = redraw;
