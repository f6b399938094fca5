// How any item stands to a selected one.

/** @typedef {"selected"|"past"|"future"|"overlapping"|"concurrent"|"unknown"} Relation */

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
