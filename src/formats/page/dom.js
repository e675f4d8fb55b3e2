// Every name reaches the page through these, as text and never as markup.

const byId = id => document.getElementById(id);

function fill(element, text, attributes) {
  element.textContent = text;
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
  return element;
}

function add(parent, tag, text = "", attributes = {}) {
  return parent.appendChild(fill(document.createElement(tag), text, attributes));
}

function addSvg(parent, tag, attributes = {}, text = "") {
  return parent.appendChild(fill(document.createElementNS("http://www.w3.org/2000/svg", tag), text, attributes));
}

const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

// The item with the lowest cost, or undefined if there is none.
function least(items, cost) {
  return items.reduce((best, item) => (cost(item) < cost(best) ? item : best), items[0]);
}

