// The open finding: its requests, their statements, and its story in the diagram.

/** @param {Case} found @returns {Map<number, Part>} */
function storyOf({ requests, statements }) {
  const story = new Map();
  // Where statements show the race, what led to each request would only crowd them.
  for (const { span } of statements.length > 0 ? [] : requests) {
    const above = ancestorsOf(span);
    for (const index of above) story.set(index, { side: "past", label: "led to it" });
    const sender = senderOf(above.at(-1) ?? span);
    if (sender >= 0) story.set(sender, { side: "past", label: "came just before" });
  }
  // The caller who read is the one whose write is stale.
  const sideOf = (at) => (requests.length > 1 && at !== requests.length - 2 ? "b" : "a");
  requests.forEach(({ span, role }, at) => story.set(span, { side: sideOf(at), label: role }));
  statements.forEach(({ span, ofB }, at) => story.set(span, { side: ofB ? "b" : "a", number: at + 1 }));
  return story;
}

/** @param {number} index @returns {number} The item whose stamp it brought, or -1. */
function senderOf(index) {
  const start = items[index].events?.[0];
  const source = links.find((link) => link.to === start && link.isMessage)?.source ?? null;
  return source === null ? -1 : items.findIndex((item) => item.events?.includes(source));
}

/** @param {Address} address @param {CaseRequest} request @returns {Child[]} */
function nameRequest(address, { role, route, span, test, place }) {
  const { status, failed, trace, walls } = items[span];
  const { outcomes, statements } = address.entry.cases[address.nth];
  const line = (...text) => element("small", {}, ...text);
  const badge = element("b", { className: `badge ${view.story.get(span).side}` }, role);
  return [
    linkTo({ ...address, span }, badge, " ", route),
    test && line(`Test: ${test}`),
    place && !statements.some((statement) => statement.place) && line(place),
    // A replay's traces and times are made up for the report.
    !outcomes && line(`${timeOfDay(walls[0])}${status ? `, status ${status}` : ""}`),
    !outcomes && line(`trace ${trace}`),
    failed && line(linkTo({ ...address, span }, "It failed. Show its causes")),
  ];
}

/** @param {Address} address @param {Case} found @returns {HTMLElement} A column for each request. */
function statementTable(address, { requests, statements }) {
  const head = element("tr", {}, ...requests.map((request) => element("th", { scope: "col" }, ...nameRequest(address, request))));
  const rows = statements.map(({ ofB, span, brief, place }, at) => {
    const cells = requests.map(() => element("td", {}));
    const link = linkTo({ ...address, span }, element("code", {}, brief), place && element("small", {}, place));
    Object.assign(link.dataset, { number: at + 1, span });
    link.className = `${ofB ? "b" : "a"}${items[span].failed ? " failed" : ""}`;
    cells[Number(ofB)].append(link);
    return element("tr", {}, ...cells);
  });
  return element("table", { id: "statements" }, element("thead", {}, head), element("tbody", {}, ...rows));
}

/** @param {Case} found @returns {string} Its statements in their order, each under its request. */
function scriptOf({ requests, statements }) {
  return statements.map(({ ofB, sql }, at) => {
    const { role, route } = requests[Number(ofB)];
    const comment = statements[at - 1]?.ofB === ofB ? "" : `-- ${role}: ${route.replace(/\s/g, " ")}\n`;
    return `${comment}${sql.replace(/[\s;]+$/, "")};\n`;
  }).join("");
}

/** @param {Outcome[]} outcomes @returns {HTMLElement} The orders side by side, with what only the last has marked. */
function outcomeTable(outcomes) {
  const linesOf = ({ statuses: [a, b], rows }) => [`A ${a}, B ${b}`, ...rows];
  const inTurn = outcomes.slice(0, -1).map(linesOf);
  // A duplicate is a line that stands more often than in any order in turn.
  const isNew = (lines, at) => {
    const plain = (line) => line.replace(/<(random|uuid)-\d+>/g, "");
    const copiesIn = (some) => some.filter((line) => plain(line) === plain(lines[at])).length;
    return inTurn.every((other) => copiesIn(other) < copiesIn(lines.slice(0, at + 1)));
  };
  const heading = ({ order }, at) => element("th", { scope: "col" }, at < outcomes.length - 1 ? `In turn: ${order}` : "At once");
  const cell = (outcome) => {
    const lines = linesOf(outcome);
    return element("td", {}, listOf([...lines.keys()], (at) => [isNew(lines, at) ? element("mark", {}, lines[at]) : lines[at]]));
  };
  const table = element("table", {}, element("tr", {}, ...outcomes.map(heading)), element("tr", {}, ...outcomes.map(cell)));
  return element("div", { id: "outcomes" }, table);
}

/** @param {Address} address @returns {Child} The entry's other findings. */
function occurrences({ entry, nth }) {
  if (entry.size === 1) return null;
  const list = listOf([...entry.cases.entries()], ([at, { requests, resource }]) => {
    const link = linkTo({ entry, nth: at }, `${timeOfDay(items[requests.at(-1).span].walls[0])} ${resource}`);
    if (at === nth) link.setAttribute("aria-current", "true");
    return [link];
  });
  const more = entry.size - entry.cases.length;
  const rest = more > 0 && hint(`and ${more} more, which causal view --all lists`);
  return element("section", { id: "occurrences" }, element("h3", {}, `It happened ${entry.times}`), list, rest);
}

/** @param {Address} address @returns {Child[]} */
function describeFinding(address) {
  const { entry, nth } = address;
  const found = entry.cases[nth];
  const { what, grounds, evidence, requests, statements, outcomes, fix, also, command } = found;
  const standing = entry.section.noun === "accepted" ? `accepted, ${evidence}` : evidence;
  const tag = element("span", { className: `tag ${entry.section.fails ? "bad" : "doubtful"}` }, standing);
  const parties = statements.length > 0
    ? statementTable(address, found)
    : Object.assign(listOf(requests, (request) => nameRequest(address, request)), { id: "requests" });
  return [
    element("h2", {}, element("span", { id: "title" }, entry.title), " ", tag),
    element("p", { id: "what" }, what),
    parties,
    outcomes && outcomeTable(outcomes),
    grounds && hint(grounds),
    fix && element("p", { id: "fix" }, element("b", {}, "Fix: "), fix),
    ...also.map((route) => hint(`Same cause: ${route}`)),
    command && hint("Repeat: ", element("code", {}, command)),
    element("p", { className: "actions" },
      statements.length > 0 && copyButton("Copy the SQL", scriptOf(found)),
      command && copyButton("Copy the command", command)),
    statements.some(({ sql }) => /[ (]\?/.test(sql)) && hint("In the copy, ? stands for a value that --all-values keeps."),
    occurrences(address),
  ];
}

/** @param {number} pair @returns {Map<number, Part>} */
function storyOfPair(pair) {
  const { a, b } = data.pairs[pair];
  return new Map([[a, { side: "a", label: "A" }], [b, { side: "b", label: "B" }]]);
}

/** @param {number} pair @returns {Child[]} */
function describePair(pair) {
  const { kind, key, a, b } = data.pairs[pair];
  const name = (span) => {
    const { side, label } = view.story.get(span);
    const badge = element("b", { className: `badge ${side}` }, label);
    const whereabouts = element("small", {}, `${items[span].id} on ${data.lanes[items[span].lane]}`);
    return [linkTo({ pair, span }, badge, " ", labelOf(items[span])), whereabouts];
  };
  const isRace = kind === "race";
  return [
    element("h2", {}, `${isRace ? "Unordered" : "Reversed"} on ${key}`),
    element("p", { id: "what" }, isRace ? "Neither span precedes the other." : "A precedes B, whose wall clock reads earlier."),
    Object.assign(listOf([a, b], name), { id: "requests" }),
    hint("A pair is no finding by itself. Between replicas, most are harmless."),
  ];
}
