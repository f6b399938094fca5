// Making elements. The input's text goes in only as text nodes.

/** @param {string} id @returns {HTMLElement} */
const byId = (id) => document.getElementById(id);

/** @typedef {Node|string|null|undefined|false} Child The last three are left out. */

/** @param {string} tag @param {object} properties @param {...Child} children @returns {HTMLElement} */
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}

/** @param {HTMLElement} parent @param {...Child} children */
function fill(parent, ...children) {
  parent.replaceChildren(...children.filter(Boolean));
}

/** @param {...Child} children @returns {HTMLElement} */
const hint = (...children) => element("p", { className: "hint" }, ...children);

/** @template T @param {T[]} all @param {(one: T) => Child[]} contents @returns {HTMLElement} */
function listOf(all, contents) {
  const list = element("ul", {});
  for (const one of all) list.append(element("li", {}, ...contents(one)));
  return list;
}

/** @param {Object<string, Child>} facts @returns {HTMLElement} Those that have a value. */
function factList(facts) {
  const known = Object.entries(facts).filter(([, value]) => value);
  return element("dl", {}, ...known.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]));
}

/** @param {number} micros @returns {string} Such as `2027-01-15T08:00:00.000123Z`. */
function wallClock(micros) {
  const text = new Date(Math.floor(micros / 1000)).toJSON() ?? "";
  return text.replace("Z", `${String(((micros % 1000) + 1000) % 1000).padStart(3, "0")}Z`);
}

/** @param {number} micros @returns {string} Such as `08:00:00.000`. */
const timeOfDay = (micros) => wallClock(micros).slice(-16, -4);

/** @param {string} text @returns {Promise<boolean>} Whether it is on the clipboard. */
async function copy(text) {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    // A page that is served over plain HTTP has only the older way.
    document.addEventListener("copy", (event) => {
      event.clipboardData.setData("text/plain", text);
      event.preventDefault();
    }, { once: true });
    return document.execCommand("copy");
  }
}

/** @param {string} label @param {string} text @returns {HTMLElement} */
function copyButton(label, text) {
  const button = element("button", { className: "copy", ariaLive: "polite" }, label);
  button.onclick = async () => (button.textContent = (await copy(text)) ? "Copied" : "The browser refused");
  button.onblur = () => (button.textContent = label);
  return button;
}
