// Puts the server's fragments into their slots, and the reader's choices into the model that it watches.

import { readAddress, writeAddress } from "/address.js";

const LEAST_REST_MS = 700;
const MOST_REST_MS = 3000;
const find = (selector) => document.querySelector(selector);
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

while (!window.Bokeh?.documents[0]?.is_idle) await pause(20);
const doc = Bokeh.documents[0];
const choices = doc.get_model_by_name("choices");
const fragments = doc.get_model_by_name("fragments");

// Changes only what differs, so that a refresh costs no focus, scroll position or half-made click.
function morph(node, wanted) {
  const children = [...wanted.childNodes];
  while (node.childNodes.length > children.length) node.lastChild.remove();
  children.forEach((child, place) => {
    const old = node.childNodes[place];
    if (!old) node.append(child);
    else if (old.nodeName !== child.nodeName) old.replaceWith(child);
    else if (old.nodeType === Node.TEXT_NODE) old.data === child.data || (old.data = child.data);
    else if (!old.isEqualNode(child)) {
      for (const { name } of [...old.attributes]) if (!child.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of child.attributes) old.setAttribute(name, value);
      const value = child.value;
      morph(old, child);
      if (old instanceof HTMLSelectElement) old.value = value;
      if (old instanceof HTMLInputElement) old.checked = child.checked;
    }
  });
}

// Rows change places as a table is sorted again, and the focus must stay with its own.
function keepingFocus(slot, change) {
  const identity = (each) =>
    JSON.stringify([each.localName, each.name, each.localName === "select" || each.value, each.href]);
  const before = slot.contains(document.activeElement) && identity(document.activeElement);
  change();
  if (!before || identity(document.activeElement) === before) return;
  const same = [...slot.querySelectorAll("a, button, input, select")].find((each) => identity(each) === before);
  if (same) same.focus({ preventScroll: true });
  else document.activeElement.blur();
}

for (const property of fragments) {
  const slot = document.getElementById(property.attr);
  if (!slot) continue;
  const paint = () => {
    const template = document.createElement("template");
    template.innerHTML = property.get_value();
    keepingFocus(slot, () => morph(slot, template.content));
  };
  property.change.connect(paint);
  paint();
}

// One request is under way at a time, and a hidden tab, which gets no animation frames, makes none.
let timer;
let asked;
let outdated = false;
function refresh() {
  clearTimeout(timer);
  outdated = choices.frame !== fragments.frame;
  if (outdated) return;
  asked = performance.now();
  choices.frame += 1;
}
fragments.properties.frame.change.connect(() => {
  const parts = [find("#headline .badge"), find("#headline h1")].map((each) => each?.textContent);
  document.title = [...parts, "streamrelabel"].filter(Boolean).join(" · ");
  writeAddress(choices);
  requestAnimationFrame(() => {
    // A slow machine rests for longer, since the sampler may be running on it too.
    const rest = Math.min(Math.max(LEAST_REST_MS, performance.now() - asked), MOST_REST_MS);
    clearTimeout(timer);
    timer = setTimeout(refresh, outdated ? 0 : rest);
  });
});
choose(readAddress());
find("[name=search]").value = choices.search;

function choose(changes) {
  choices.setv(changes);
  writeAddress(choices);
  refresh();
}

// A zoom into one variable makes no sense for the next.
function unzoom(...plots) {
  for (const name of plots) doc.get_model_by_name(name).reset.emit();
}

function plot(variable) {
  unzoom("raw", "densities", "autocorrelation");
  choose({ variable });
}

document.addEventListener("input", ({ target: { name, value, checked } }) => {
  if (name === "variable") plot(value);
  else if (name === "warmup") choose({ warmup: checked });
  else if (name === "search") choose({ search: value });
  else if (name === "x" || name === "y") {
    unzoom("scatter");
    choose({ [name]: value });
  } else if (name.startsWith("hidden_")) {
    const others = choices[name].filter((each) => each !== value);
    choose({ [name]: checked ? others : [...others, value] });
  }
});

document.addEventListener("click", ({ target }) => {
  if (target.closest("#downloads a")) find("#downloads").hidePopover();
  const { name, value } = target.closest("button") ?? {};
  if (name === "sort") choose({ sort: value, reverse: choices.sort === value && !choices.reverse });
  else if (name === "stop") askToStop(Number(value));
  else if (name === "plot") {
    plot(value);
    find(".traces").scrollIntoView({ behavior: "smooth", block: "nearest" });
  }
});

function askToStop(id) {
  const dialog = find("dialog");
  find("#question span").textContent = find("#headline h1").textContent;
  dialog.returnValue = "";
  dialog.onclose = () => dialog.returnValue === "stop" && choose({ stop: id });
  dialog.showModal();
}

doc.on_event("connection_lost", async () => {
  await pause(500); // leaving the page closes the connection too
  find("#lost").hidden = false;
  find("#run").inert = true;
  while (!(await fetch("/page.css", { method: "HEAD", cache: "no-store" }).catch(() => null))?.ok) await pause(2000);
  location.reload();
});
