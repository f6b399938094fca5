// The headline, the list of all that the report has, and the overview.

const LISTED_FAILURES = 20;

/** @type {Map<Entry, HTMLElement>} */
const entryLinks = new Map();

/** @param {Section} section @returns {Child[]} */
function listSection({ noun, heading, advice, entries }) {
  if (entries.length === 0) return [];
  const list = listOf(entries, (entry) => {
    const tally = element("small", {}, [entry.cases[0].evidence, entry.times].filter(Boolean).join(", "));
    entryLinks.set(entry, linkTo({ entry }, element("span", {}, entry.title), " ", tally));
    return [entryLinks.get(entry)];
  });
  const [title, remark] = heading.replace(/[:.]$/, "").split(". ");
  const parts = [element("h2", {}, title), remark && hint(`${remark}.`), list, advice && hint(advice)];
  return [element("section", { className: noun }, ...parts)];
}

/** @returns {Child[]} */
function listFailures() {
  if (failures.size === 0) return [];
  const list = listOf([...failures.keys()].slice(0, LISTED_FAILURES), (span) => {
    const { status, walls } = items[span];
    const outcome = element("small", {}, `${status ?? "failed"}, at ${timeOfDay(walls[0])}`);
    return [linkTo({ span }, labelOf(items[span]), " ", outcome)];
  });
  const more = failures.size > LISTED_FAILURES && hint(`and ${failures.size - LISTED_FAILURES} more. Search for "failed".`);
  return [element("section", { id: "failures" }, element("h2", {}, "Failed requests"), list, more)];
}

/** @returns {HTMLElement[]} The wrong clocks, what was not seen or not replayed, and the reader's warnings. */
function listNotes() {
  const warnings = data.warnings.length > 0 ? [{ heading: "Warnings", lines: data.warnings }] : [];
  return [...(report?.lists ?? []), ...warnings].map(({ heading, lines }) => (
    element("section", { className: "notes" }, element("h2", {}, heading.replace(/:$/, "")), listOf(lines, (line) => [line]))));
}

function showContents() {
  byId("headline").className = report?.tone ?? "";
  fill(byId("headline"), [report?.headline, report?.commandFailure].filter(Boolean).join(". "));
  const overview = element("p", {}, linkTo({}, "Overview and keys"));
  fill(byId("contents"), ...(report?.sections.flatMap(listSection) ?? []), ...listNotes(), ...listFailures(), overview);
}

/** Marks what is open in the list. @param {Address} address */
function markContents({ entry, span }) {
  byId("contents").querySelector("[aria-current]")?.removeAttribute("aria-current");
  const link = entryLinks.get(entry) ?? byId("contents").querySelector(`a[href="${hrefOf({ span })}"]`);
  link?.setAttribute("aria-current", "true");
  if (entry) link.scrollIntoView({ block: "nearest" });
}

/** @returns {Child[]} */
function overview() {
  const stampless = items.filter((item) => !item.events).length;
  const about = [
    `${events.length} events, ${data.spans.length} spans and ${links.length} messages. Wall clocks are in UTC.`,
    stampless > 0 && `${stampless} spans have no stamps, and are placed by their parent links.`,
    data.pairCount > data.pairs.length && `The page lists ${data.pairs.length} of ${data.pairCount} unordered pairs.`,
    data.contents,
  ];
  return [
    report && element("h2", {}, report.headline),
    ...listNotes(),
    element("h3", {}, "This file"),
    ...about.filter(Boolean).map((line) => element("p", {}, line)),
    byId("help").content.cloneNode(true),
  ];
}
