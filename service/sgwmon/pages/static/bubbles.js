// Words that appear beside what was clicked: an explanation, or the outcome of an action.
"use strict";

const BUBBLE_GAP = 8; // pixels

// `box` is the place on the screen of what was clicked, which may be gone by now.
function showBeside(bubble, box) {
  Object.assign(bubble.style, { left: 0, top: 0 });
  bubble.hidden = false;
  const { clientWidth, clientHeight } = document.documentElement;
  const below = box.bottom + BUBBLE_GAP;
  const top = below + bubble.offsetHeight <= clientHeight ? below : box.top - BUBBLE_GAP - bubble.offsetHeight;
  const within = (place, room) => `${Math.max(BUBBLE_GAP, Math.min(place, room - BUBBLE_GAP))}px`;
  Object.assign(bubble.style, { left: within(box.left, clientWidth - bubble.offsetWidth), top: within(top, clientHeight - bubble.offsetHeight) });
}

function closeBubbles(except) {
  for (const bubble of document.querySelectorAll(".bubble")) if (!bubble.contains(except)) bubble.hidden = true;
  if (byId("answer").hidden) byId("key").append(byId("token-label"));
}

for (const place of document.querySelectorAll("[data-about]")) {
  const title = CAPTIONS[place.dataset.about].join(" ");
  const button = element("button", { className: "about", type: "button", title, ariaLabel: "What is this?" });
  button.onclick = () => {
    byId("about").textContent = title;
    showBeside(byId("about"), button.getBoundingClientRect());
  };
  place.append(button);
}
addEventListener("pointerdown", (event) => closeBubbles(event.target));
addEventListener("keydown", (event) => event.key === "Escape" && closeBubbles(null));
