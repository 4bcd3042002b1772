// Views describe elements, and `patch` changes only what differs, so that a refresh leaves focus,
// selection and hover alone. Strings become text nodes: nothing here ever parses markup.

const SVG = "http://www.w3.org/2000/svg";
const described = new WeakMap();

/** h("td.number", {title: "..."}, children...). The attributes may be left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const hasProps = children[0]?.constructor === Object;
  const props = hasProps ? { ...children.shift() } : {};
  props.class = [...classes, props.class].filter(Boolean).join(" ") || null;
  return new Description(tag, props, children);
}

class Description {
  constructor(tag, props, children) {
    Object.assign(this, { tag, props, children });
  }
}

export function patch(parent, children) {
  let node = parent.firstChild;
  for (const child of [children].flat(Infinity)) {
    // What is left out keeps its place as empty text, so that its siblings are not rebuilt.
    const wanted = child instanceof Description ? child : child || child === 0 ? `${child}` : "";
    if (!node || described.get(node)?.tag !== wanted.tag) {
      const fresh = create(parent, wanted.tag);
      if (node) node.replaceWith(fresh);
      else parent.append(fresh);
      node = fresh;
    }
    if (wanted.tag) update(node, wanted);
    else if (node.data !== wanted) node.data = wanted;
    node = node.nextSibling;
  }
  while (node) {
    const next = node.nextSibling;
    node.remove();
    node = next;
  }
}

function create(parent, tag) {
  if (!tag) return document.createTextNode("");
  const inSvg = tag === "svg" || parent.namespaceURI === SVG;
  return inSvg ? document.createElementNS(SVG, tag) : document.createElement(tag);
}

function update(element, description) {
  const before = described.get(element)?.props ?? {};
  for (const name of Object.keys({ ...before, ...description.props })) {
    const value = description.props[name];
    if (value === before[name]) continue;
    if (name.startsWith("on") || name === "value") element[name] = value ?? null;
    else if (name.startsWith("--")) element.style.setProperty(name, value ?? "");
    else if (value == null || value === false) element.removeAttribute(name);
    else element.setAttribute(name, value === true ? "" : value);
  }
  described.set(element, description);
  patch(element, description.children);
}
