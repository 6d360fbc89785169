"use strict";
// Builders of elements. Strings only ever become text nodes and attribute values, never markup.

const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter(Boolean));
  return element;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const tone = (status) => (status === "ok" ? "good" : status.endsWith("failed") ? "bad" : "warn");
const isMeasured = (row) => row.status === "ok" || row.status === "write failed";
const statusLabel = (status) => html("span", { class: `label ${tone(status)}` }, status);
const tagLabels = (row) => row.tags.map((tag) => html("span", { class: "label" }, tag));

/** "1.23 ± 0.04" with its error in a fainter colour. */
function withError(text) {
  const [value, error] = text.split(" ± ");
  return [value, error && html("span", { class: "faint" }, ` ± ${error}`)];
}

/** "1.23 ± 0.04" as "1.23(4)", which lets the indicators fit side by side. */
function bracketed(text) {
  const [value, error] = text.split(" ± ");
  return [value, error && html("span", { class: "faint" }, `(${Number(error.replace(".", ""))})`)];
}
