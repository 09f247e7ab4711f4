// Lists that are kept current in place, so that a button does not vanish under the pointer.
"use strict";

const byId = (id) => document.getElementById(id);

function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function newEntry(key) {
  const words = element("div", {}, element("strong"), element("span", { className: "dim" }), element("span"));
  const look = element("a", { onclick: (event) => event.ctrlKey || event.metaKey || (go(look.href), false) }, "Show");
  const item = element("li", { className: "entry" }, words, look);
  item.dataset.key = key;
  words.onclick = () => item.classList.toggle("unfolded");
  return item;
}

function fillEntry(item, { kind = "", head = "", aside = "", text = "", link, action }) {
  item.className = `entry ${kind}${item.classList.contains("unfolded") ? " unfolded" : ""}`;
  [head, aside && ` ${aside}`, ` ${text}`].forEach((part, at) => setText(item.firstChild.children[at], part));
  Object.assign(item.children[1], { hidden: !link, href: link ?? "" });
  if (!action) return item.querySelector("button")?.remove();
  const button = item.querySelector("button") ?? item.appendChild(element("button"));
  setText(button, action.label);
  button.onclick = () => act(button, action);
}

// An entry has a `key`, and any of: `kind` (its class), `head`, `aside`, `text`, a `link` to a view, and an `action` for `act`.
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
