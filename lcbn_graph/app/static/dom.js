// What every script shares. Text reaches the page as text nodes only, so labels stay text.
"use strict";

const DATA = JSON.parse(document.getElementById("data").textContent);

const byId = (id) => document.getElementById(id);
const range = (n) => Array.from({ length: n }, (_, i) => i);
const clamp = (x, low, high) => Math.min(Math.max(x, low), high);
const counted = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

/** Give a node attributes, listeners (`onclick`) and children. Empty ones are left out. */
function furnish(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat().filter(Boolean));
  return node;
}

const html = (tag, attributes = {}, ...children) =>
  furnish(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  furnish(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const button = (text, onclick, attributes = {}) =>
  html("button", { type: "button", onclick, ...attributes }, text);

/** Replace a node's content. The keyboard stays on the control with the same `data-key`. */
function refill(node, ...children) {
  const inside = node.contains(document.activeElement);
  const key = document.activeElement?.dataset.key;
  node.replaceChildren(...children.flat().filter(Boolean));
  if (!inside) return;
  node.tabIndex = -1;
  const same = [...node.querySelectorAll("[data-key]")].find((element) => element.dataset.key === key);
  (same ?? node).focus({ preventScroll: true });
}

/** Rounding must not turn likely into certain. */
function percent(p) {
  if (p > 0 && p < 0.005) return "<1%";
  if (p >= 0.995 && p < 1) return ">99%";
  return `${Math.round(100 * p)}%`;
}

/** Letters whose mark Unicode does not part from them, and how they are typed without it. */
const PLAIN = { ł: "l", ø: "o", đ: "d", ð: "d", ħ: "h", ı: "i", ß: "ss", æ: "ae", œ: "oe", ς: "σ", "’": "'" };

/** Text without case or accents, for searching. */
const folded = (text) =>
  text
    .normalize("NFKD")
    .toLowerCase()
    .replace(/\p{M}/gu, "")
    .replace(/[^ -~]/gu, (letter) => PLAIN[letter] ?? letter);

/** Change the page for paper with `change`, and back with `undo`. */
function whilePrinting(change, undo) {
  addEventListener("beforeprint", change);
  addEventListener("afterprint", undo);
}

document.documentElement.classList.add("scripted");

// Paper cannot unfold a section, so print opens them.
const unfolded = [];
whilePrinting(
  () => {
    unfolded.push(...document.querySelectorAll("details:not([open])"));
    for (const section of unfolded) section.open = true;
  },
  () => unfolded.splice(0).forEach((section) => (section.open = false)),
);
