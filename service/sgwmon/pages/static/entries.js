// Lists that are kept current in place, so that a button does not vanish under the pointer.
"use strict";

const byId = (id) => document.getElementById(id);

function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function newEntry(key) {
  const words = element("div", {}, element("strong"), element("span", { className: "dim" }), element("span"));
  const item = element("li", { className: "entry" }, words);
  item.dataset.key = key;
  words.onclick = () => item.classList.toggle("unfolded");
  return item;
}

function fillEntry(item, { kind = "", head = "", aside = "", text = "", action }) {
  item.className = `entry ${kind}${item.classList.contains("unfolded") ? " unfolded" : ""}`;
  [head, aside && ` ${aside}`, ` ${text}`].forEach((part, at) => setText(item.firstChild.children[at], part));
  if (!action) return item.querySelector("button")?.remove();
  const button = item.querySelector("button") ?? item.appendChild(element("button"));
  setText(button, action.label);
  button.onclick = () => whileDisabled(button, action.run);
}

// A second click must not repeat an action that is still on its way.
async function whileDisabled(button, run) {
  button.disabled = true;
  try {
    await run();
  } finally {
    button.disabled = false;
  }
}

// An entry has a `key`, and any of: `kind` (its class), `head`, `aside`, `text`, and an `action` with `label` and `run`.
function showEntries(id, entries, whenEmpty) {
  const list = byId(id);
  const wanted = entries.length || !whenEmpty ? entries : [{ key: "none", kind: "remark", text: whenEmpty }];
  const present = new Map([...list.children].map((item) => [item.dataset.key, item]));
  const items = wanted.map((entry) => present.get(entry.key) ?? newEntry(entry.key));
  for (const item of present.values()) if (!items.includes(item)) item.remove();
  items.forEach((item, at) => {
    fillEntry(item, wanted[at]);
    if (list.children[at] !== item) list.insertBefore(item, list.children[at] ?? null);
  });
}

function showNote(id, text) {
  Object.assign(byId(id), { hidden: !text, textContent: text ?? "", title: text ?? "" });
}
