// Builds and updates elements. Every string becomes text; nothing here parses markup.

export const byId = (id) => document.getElementById(id);

/** An element with `properties`. Children that are null or false are left out. */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child !== null && child !== false));
  return made;
}

export const span = (className, ...children) => element("span", { className }, ...children);

export const badge = (state) => span(`badge ${state}`, state);

/** Leaves text that has not changed alone, so that it stays selected. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/**
 * Returns a function that makes `parent` show a list of items. An item keeps its element from one
 * call to the next, by its `id`, and so keeps the focus. `create` returns `{node, update}`.
 */
export function keyedList(parent, create) {
  let rows = new Map();
  return (items) => {
    const focused = document.activeElement;
    const before = rows;
    rows = new Map(items.map((item) => [item.id, before.get(item.id) ?? create(item)]));
    for (const [id, row] of before) if (!rows.has(id)) row.node.remove();
    let place = parent.firstChild;
    for (const item of items) {
      const { node, update } = rows.get(item.id);
      update(item);
      if (node === place) place = place.nextSibling;
      else parent.insertBefore(node, place);
    }
    if (parent.contains(focused)) focused.focus({ preventScroll: true });
  };
}
