// A table that can be searched by its first column, sorted by any, and read a page at a time.
const LISTED = 25;

// Each column has a `head`, a row's `key` to sort by, and how that is `shown`. `sum` makes it add up in the last row.
function listing(rows, columns) {
  let order = null, descending = false, offset = 0;
  const search = el("input", { type: "search", placeholder: "Search series", ariaLabel: "Search series", oninput: () => show(0) });
  const [previous, next] = [["Previous", -LISTED], ["Next", LISTED]].map(([label, by]) => el("button", { onclick: () => show(offset + by) }, label));
  const place = el("span", { role: "status" }), box = table(columns.map(({ head }) => head), [], "listing");
  const heads = [...box.querySelectorAll("th")], foot = el("tfoot", {});
  box.firstChild.append(foot);
  heads.forEach((head, j) => head.replaceChildren(el("button", { onclick: () => sortBy(j) }, columns[j].head)));

  function sortBy(j) {
    [order, descending] = [j, order === j ? !descending : j > 0];
    heads.forEach((head, k) => (head.ariaSort = k === j ? (descending ? "descending" : "ascending") : null));
    show(0);
  }

  // Unknown numbers come last either way.
  function compare(one, other) {
    const [a, b] = [one, other].map(columns[order].key), sign = descending ? -1 : 1;
    if (a == null || b == null) return (a == null) - (b == null);
    return sign * (order ? a - b : a.localeCompare(b, "en", { numeric: true }));
  }

  function show(from) {
    const wanted = search.value.toLowerCase(), found = rows.filter((row) => columns[0].key(row).toLowerCase().includes(wanted));
    if (order != null) found.sort(compare);
    const page = found.slice((offset = from), from + LISTED), heading = columns.map(({ head }) => head);
    const totals = columns.map(({ key, sum }, j) => (j ? (sum ? sum(found.reduce((total, row) => total + (key(row) ?? 0), 0)) : "")
      : `${wanted ? "these" : "all"} ${count(found.length)} series`));
    const lines = [...table(heading, [...page.map((row) => columns.map(({ key, shown }) => shown(key(row), row))), totals]).querySelectorAll("tbody tr")];
    foot.replaceChildren(lines.pop());
    box.querySelector("tbody").replaceChildren(...lines);
    place.textContent = found.length ? `${count(offset + 1)}–${count(offset + page.length)} of ${count(found.length)}` : "No series matches.";
    previous.hidden = next.hidden = found.length <= LISTED;
    [previous.disabled, next.disabled] = [!offset, offset + LISTED >= found.length];
  }

  show(0);
  return [el("div", { className: "toolbar" }, search, el("p", { className: "pager" }, previous, place, next)), box];
}
