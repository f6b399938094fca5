// The list of findings, and the selected one's story: its spans and their causes.

/**
 * @typedef {{kind: string, evidence: string, resource: string, what: string, grounds: string,
 *   a: number, b: number, read: ?number, steps: Step[], fix: ?string, replayed: ?Replayed}} Finding
 * @typedef {{test: ?string, outcomes: {order: string, statuses: string[], rows: string[]}[], also: string[], command: string}} Replayed
 * @typedef {{ofB: boolean, brief: string, sql: string}} Step
 */

/** @param {Finding} finding @returns {Map<number, string>} Its spans, with what each did. */
function roles({ kind, a, b, read, steps }) {
  const words = { "stale-write": ["overwritten", "stale write"], reversed: ["earlier write", "later write"] }[kind];
  const [first, second] = words ?? (steps.length ? ["A", "B"] : ["first write", "second write"]);
  return new Map([...(read === null ? [] : [[read, "read"]]), [a, first], [b, second]]);
}

/** @param {number} index @returns {Map<number, string>} The spans that led to it: those above it, and the one whose stamp they brought. */
function causesOf(index) {
  const found = new Map();
  let top = index;
  while (items[top].parent !== null) found.set((top = items[top].parent), "led to it");
  const start = items[top].events?.[0];
  const source = links.find((link) => link.to === start && link.isMessage)?.source ?? null;
  const sender = source === null ? -1 : items.findIndex((item) => item.events?.includes(source));
  if (sender >= 0) found.set(sender, "came just before");
  return found;
}

/** @param {Finding} finding @returns {HTMLElement[]} Its statements in two columns, and the fix. */
function interleaving({ steps, fix, replayed }) {
  if (fix === null) return [];
  const row = ({ ofB, brief, sql }) => {
    const cells = [element("td", { title: sql }, brief), element("td", {})];
    return element("tr", {}, ...(ofB ? cells.reverse() : cells));
  };
  const heading = element("tr", {}, element("th", {}, "A"), element("th", {}, "B"));
  const statements = element("table", { id: "statements" }, heading, ...steps.map(row));
  return [statements, ...(replayed ? outcomes(replayed) : []), element("p", { id: "fix" }, `Fix: ${fix}`)];
}

/** @param {Replayed} replayed @returns {HTMLElement[]} The statuses and rows of each order, and where the race came from. */
function outcomes({ test, outcomes, also, command }) {
  const entry = ({ order, statuses: [a, b], rows }) => [element("dt", {}, order), ...[`A ${a}, B ${b}`, ...rows].map((line) => element("dd", {}, line))];
  const origin = [...also.map((pair) => `Same cause: ${pair}`), ...(test === null ? [] : [`Test: ${test}`]), `Repeat: ${command}`];
  return [element("dl", { id: "outcomes" }, ...outcomes.flatMap(entry)), ...origin.map((line) => element("p", { className: "hint" }, line))];
}

/** @param {Finding} finding @param {HTMLElement} button */
function showFinding(finding, button) {
  const own = roles(finding);
  const causes = [...own.keys()].flatMap((index) => [...causesOf(index)]);
  select(null);
  [view.story, view.marked] = [new Map([...causes, ...own]), new Set(own.keys())];
  button.setAttribute("aria-current", "true");
  button.closest("details").open = true;
  byId("selection").replaceChildren(
    element("p", { className: "finding" }, finding.what),
    element("p", { className: "hint" }, finding.grounds),
    ...interleaving(finding),
    ...[...own].flatMap(([index, role]) => describe(items[index], role)));
  // Spans on nodes that never heard of each other are side by side only by the wall clocks.
  if (!view.chosenAxis) showAxis(finding.kind !== "reversed" && finding.evidence !== "proved");
  // Their ancestors may be far longer, and would shrink them to specks.
  reveal([...own.keys()]);
}

/** @param {{title: string, count: number, findings: Finding[]}} group @returns {HTMLElement} */
function listGroup({ title, count, findings }) {
  const entries = findings.map((finding) => {
    const time = new Date(items[finding.b].walls[0] / 1000).toJSON()?.slice(11, -1) ?? "";
    const button = element("button", {}, `${time} ${finding.resource}`);
    button.onclick = () => showFinding(finding, button);
    return button;
  });
  const rest = count > findings.length ? [element("p", { className: "hint" }, `and ${count - findings.length} more`)] : [];
  const tally = element("small", {}, `${count === 1 ? "once" : `${count} times`}, ${findings[0].evidence}`);
  const summary = element("summary", {}, title, tally);
  summary.onclick = (event) => {
    if (summary.parentElement.open) return;
    event.preventDefault();
    entries[0].click();
  };
  return element("details", {}, summary, ...entries, ...rest);
}

byId("findings").hidden = data.groups === null;
byId("findings").append(...(data.groups ?? []).map(listGroup));
if (data.groups?.length === 0) byId("findings").append(element("p", { className: "hint" }, "None."));
if (data.coverage) {
  const { replayed, not_replayed: skipped } = data.coverage;
  const list = (heading, lines) => (lines.length ? [element("h2", {}, heading), ...lines.map((line) => element("p", { className: "hint" }, line))] : []);
  byId("findings").append(...list("Replayed", replayed), ...list("Not replayed", skipped.map(([route, why]) => `${route}: ${why}`)));
}

select(null);
frame(items.filter((item) => item.columns[0] <= 150), 0.03);
if (data.groups?.[0]?.findings[0].evidence !== "possible") document.querySelector("#findings button")?.click();
draw();
