// The table: its columns, its order and its filter.

const collator = new Intl.Collator("en", { numeric: true });
const COMPARISON = /^([a-z]+)([<>]=?)([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)$/;
const COMPARE = { "<": (a, b) => a < b, "<=": (a, b) => a <= b, ">": (a, b) => a > b, ">=": (a, b) => a >= b };

/** Each column has a `title`, and gives a row's `content` and the `value` that sorts it. */
function allColumns(overview) {
  const plain = (title, style, value, content = value) => ({ title, style, hint: "", value, content });
  const remark = (row) => row.reason ?? row.notes[0] ?? "";
  const own = overview.columns.map(({ key, title, hint }) => ({
    title,
    hint,
    style: "numeric",
    value: (row) => row.cells[key]?.value ?? null,
    content: (row) => {
      const { text = "", declined } = row.cells[key] ?? {};
      return declined ? html("span", { class: "declined", title: "declined" }, bracketed(text)) : bracketed(text);
    },
  }));
  return [
    plain("#", "numeric faint", (row) => row.index, (row) => String(row.index + 1)),
    { ...plain("File", "name", (row) => row.name), tip: (row) => row.files.join("\n") },
    plain("Pulsar", "pulsar", (row) => overview.cards[row.pulsar]?.name ?? null),
    plain("Status", "status", (row) => row.status, (row) => statusLabel(row.status)),
    ...own,
    {
      ...plain("Remarks", "remarks", (row) => row.tags.join(" ") + remark(row) || null),
      content: (row) => [tagLabels(row), remark(row)],
      tip: remark,
    },
  ];
}

/** What gives a path's name: its last parts, as few as tell all the `paths` apart. */
function shortener(paths) {
  const distinct = new Set(paths).size;
  for (let parts = 1; ; parts++) {
    const name = (path) => path.split("/").slice(-parts).join("/");
    if (new Set(paths.map(name)).size === distinct) return name;
  }
}

/** The reason of a row that lacks its last numbers takes their place. */
function tableRow(row, columns, open) {
  const cells = columns.map(({ style, content, tip }) =>
    html("td", { class: style, ...(tip && { title: tip(row) }) }, content(row)),
  );
  const remarks = cells.pop();
  while (row.reason && !cells.at(-1).textContent) cells.pop();
  remarks.colSpan = columns.length - cells.length;
  const click = () => getSelection().isCollapsed && open(row);
  return html("tr", { "data-row": row.index, tabindex: -1, click }, cells, remarks);
}

/** Empty cells come last in both directions, and ties keep the order of the run. */
function sorted(rows, { value }, direction) {
  return [...rows].sort((first, second) => {
    const [a, b] = [value(first), value(second)];
    if (a === null || b === null) return (a === null) - (b === null);
    return direction * (typeof a === "string" ? collator.compare(a, b) : a - b);
  });
}

/** The test of a row against every word of `query`. "snr>50" compares, and "!word" excludes. */
function matcher(query) {
  const words = query.toLowerCase().replace(/\s*([<>]=?)\s*/g, "$1").split(/\s+/);
  const test = (word) => {
    if (word.startsWith("!")) return word === "!" ? () => true : (row) => !test(word.slice(1))(row);
    const [, key, sign, limit] = COMPARISON.exec(word) ?? [];
    if (!key) return (row) => row.words.includes(word);
    return (row) => typeof row.numbers[key] === "number" && COMPARE[sign](row.numbers[key], Number(limit));
  };
  const tests = words.map(test);
  return (row) => tests.every((passes) => passes(row));
}
