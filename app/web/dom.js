// Building the page. Text only ever goes in as text, and elements are kept, and so is the focus.

const SVG = ["svg", "polyline"];
const described = new WeakMap(); // the properties that each element was last given

export const $ = (id) => document.getElementById(id);
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const counted = (count, thing) => `${count} ${thing}${count === 1 ? "" : "s"}`;

// Describes an element, for `render`.
export const h = (tag, properties, ...children) => ({ tag, properties: properties ?? {}, children });
export const button = (text, onclick, more) => h("button", { type: "button", onclick, ...more }, text);
export const options = (pairs) => pairs.map(([value, text]) => h("option", { value }, text));
export const table = (headings, rows) =>
  h("table", null, h("thead", null, h("tr", null, headings.map((text) => h("th", null, text)))), h("tbody", null, rows));
export const row = (cells, properties) => h("tr", properties, cells.map((cell) => h("td", null, cell)));

// What is being typed is left alone.
export function setValue(field, value) {
  if (field.dataset.typing === undefined && field.value !== String(value)) field.value = value;
}
addEventListener("input", ({ target }) => target.type === "text" && (target.dataset.typing = ""), true);
for (const end of ["change", "focusout"]) addEventListener(end, ({ target }) => delete target.dataset?.typing, true);

// Makes an element's children match their descriptions. `false` holds a child's place.
export function render(parent, ...descriptions) {
  const wanted = descriptions.flat(Infinity);
  wanted.forEach((child, at) => {
    const { tag, properties, children } = child?.tag ? child : { tag: "#text" };
    let node = parent.childNodes[at];
    const keys = (given) => Object.keys(given ?? {}).join();
    if (node?.nodeName.toLowerCase() !== tag || keys(described.get(node)) !== keys(properties)) {
      const made = tag === "#text" ? new Text() : SVG.includes(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
      node ? node.replaceWith(made) : parent.append(made);
      node = made;
    }
    if (tag === "#text") {
      const text = child === false ? "" : String(child ?? "");
      if (node.data !== text) node.data = text;
      return;
    }
    render(node, children);
    const before = described.get(node) ?? {};
    for (const [name, value] of Object.entries(properties)) {
      if (name === "value" && tag !== "option") setValue(node, value);
      else if (name === "checked") node.checked = value;
      else if (before[name] === value) continue;
      else if (SVG.includes(tag) || name === "list" || name.includes("-")) node.setAttribute(name, value);
      else node[name] = value;
    }
    described.set(node, properties);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}
