// The selected span: its SQL, its facts, and its causes if it failed.

const LEGEND = {
  past: "Past: precedes it",
  future: "Future: it precedes",
  overlapping: "Overlaps it",
  concurrent: "Concurrent",
  unknown: "Unknown",
};
const GROUNDS = {
  cause: "Stamps prove that it came before",
  concurrent: "It ran at the same time as",
  earlier: "Only wall clocks put it before",
};

/** @param {Cause[]} causes @returns {HTMLElement} */
function causeList(causes) {
  const link = (span) => linkTo({ span }, labelOf(items[span]));
  return listOf(causes, ({ precedence, write, access, origin, causes: behind }) => [
    element("b", {}, `${precedence}: `), link(write),
    ...(labelOf(items[origin]) === labelOf(items[write]) ? [] : [", in ", link(origin)]),
    element("small", {}, `${GROUNDS[precedence]} `, link(access), "."),
    element("small", {}, `${timeOfDay(items[write].walls[0])}, trace ${items[write].trace}`),
    behind.length > 0 && causeList(behind),
  ]);
}

/** @param {number} index @returns {Child} What led to the failure that the span is, or is a failed part of. */
function describeCauses(index) {
  const failure = [index, ...ancestorsOf(index)].find((span) => failures.has(span));
  if (!items[index].failed || failure === undefined) return null;
  const answer = failures.get(failure);
  const why = `causal why ${items[failure].trace}`;
  const parts = answer === null ? [hint(`This page does not have them. ${why} lists them.`)] : [
    causeList(answer.causes),
    answer.causes.length === 0 && hint("No other trace wrote to what it touched, before it or at the same time."),
    answer.more > 0 && hint(`and ${answer.more} more, which ${why} lists`),
    ...answer.unseen.map((line) => hint(`Not seen: ${line}`)),
  ];
  return element("section", { id: "causes" }, element("h3", {}, "Causes of the failure"), ...parts);
}

/** @param {number} index @returns {Child} Its errors, and the findings that it is in. */
function describeFailure(index) {
  if (!items[index].failed) return null;
  const isPart = (item, at) => item.failed && item.trace === items[index].trace && [at, ...ancestorsOf(at)].includes(index);
  const errors = new Set(items.filter(isPart).map(({ error }) => error).filter((error) => error && error !== String(items[index].status)));
  const found = entries.flatMap((entry) => {
    const nth = entry.cases.findIndex(({ requests }) => requests.some(({ span }) => span === index));
    return nth < 0 || entry.section.noun === "predicted" ? [] : [{ entry, nth }];
  });
  return element("section", { id: "failure" },
    errors.size > 0 && element("p", {}, element("b", {}, "It failed with "), [...errors].join(", ")),
    listOf(found, (address) => ["It is in ", linkTo(address, address.entry.title)]));
}

/** @param {Relation[]} relations @returns {HTMLElement} */
function legend(relations) {
  const list = listOf(Object.entries(LEGEND), ([relation, label]) => {
    const swatch = element("i", {});
    swatch.style.background = `var(--${relation})`;
    const count = relations.filter((other) => other === relation).length;
    return [swatch, label, element("b", { id: `count-${relation}` }, String(count))];
  });
  return Object.assign(list, { id: "legend" });
}

/** @param {Address} address @returns {Child[]} */
function describeSpan(address) {
  const item = items[address.span];
  const statement = address.entry?.cases[address.nth].statements.find(({ span }) => span === address.span);
  const sql = statement?.sql ?? item.sql;
  const parent = items[item.parent];
  const facts = factList({
    source: statement?.place,
    name: labelOf(item) !== item.name && item.name,
    path: labelOf(item) !== item.path && item.path,
    status: [item.status, item.failed && "failed"].filter(Boolean).join(", "),
    test: item.test,
    within: parent && linkTo({ ...address, span: item.parent }, labelOf(parent)),
    node: data.lanes[item.lane],
    span: item.id,
    trace: item.trace,
    [item.id ? "start" : "event"]: item.events ? eventName(item.events[0]) : "no stamps",
    end: item.id && item.events && eventName(item.events[1]),
    wall: item.walls && wallClock(item.walls[0]),
    took: item.id && `${((item.walls[1] - item.walls[0]) / 1000).toFixed(3)} ms`,
  });
  const href = `${data.jaeger}/trace/${item.trace}?uiFind=${item.id}`;
  const hasJaeger = item.trace && /^https?:\/\//i.test(data.jaeger);
  const close = element("button", { ariaLabel: "Close the span", onclick: () => select(null) }, "×");
  return [
    element("header", {}, element("h2", {}, labelOf(item)), sql && copyButton("Copy", sql), close),
    sql && element("pre", { id: "sql" }, sql),
    describeFailure(address.span),
    describeCauses(address.span),
    facts,
    hasJaeger && element("a", { className: "jaeger", href, target: "_blank", rel: "noreferrer" }, "Open the trace in Jaeger"),
    view.relations && legend(view.relations),
  ];
}
