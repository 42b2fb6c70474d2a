// Builds elements and keeps the document in step with them. Text is never parsed as markup.

/** @typedef {Record<string, string | number | boolean | undefined>} Attributes */

/**
 * @param {string} namespace
 * @returns {(selector: string, attributes?: Attributes, ...children: Child[]) => Element}
 */
const builder = (namespace) => (selector, attributes = {}, ...children) => {
  const [tag = "", ...classes] = selector.split(".");
  const element = document.createElementNS(namespace, tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) element.setAttribute(name, value === true ? "" : String(value));
  }
  element.classList.add(...classes);
  element.append(...flatten(children));
  return element;
};

/** An HTML element, as in `html("p.note", { title: "Why" }, "text")`. */
export const html = builder("http://www.w3.org/1999/xhtml");
export const svg = builder("http://www.w3.org/2000/svg");

/** @type {(child: Child) => (Node | string)[]} */
const flatten = (child) => (Array.isArray(child) ? child.flatMap(flatten) : child ? [child] : []);

/**
 * Makes `parent` hold `content`, changing only what differs, so that focus, typing and selections last.
 * @param {Element} parent
 * @param {Child} content
 */
export function show(parent, content) {
  matchChildren(parent, html("div", {}, content));
}

/** @type {(shown: Element, wanted: Element) => void} */
function matchChildren(shown, wanted) {
  const [present, next] = [[...shown.childNodes], [...wanted.childNodes]];
  for (const extra of present.slice(next.length)) extra.remove();
  next.forEach((node, index) => {
    const old = present[index];
    if (!old) shown.append(node);
    else if (old instanceof Element && node instanceof Element && isSame(old, node)) match(old, node);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  });
}

/** @type {(a: Element, b: Element) => boolean} */
const isSame = (a, b) => a.tagName === b.tagName && a.id === b.id;

/** @type {(shown: Element, wanted: Element) => void} */
function match(shown, wanted) {
  for (const name of shown.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) shown.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  }
  // A control that has been used no longer follows its attributes. A form's fields keep what is typed.
  const value = isControl(wanted) ? wanted.value : "";
  matchChildren(shown, wanted);
  // A date has no value while it is being typed, and must not be emptied meanwhile.
  const isBeingTyped = shown === document.activeElement && shown.matches("[type=date]");
  if (isControl(shown) && shown.value !== value && !isBeingTyped && !shown.form) shown.value = value;
}

/** @param {Element} element */
const isControl = (element) => element instanceof HTMLInputElement || element instanceof HTMLSelectElement;
