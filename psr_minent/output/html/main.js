// Read the data, and tie the controls and the keyboard to what is shown.

const overview = JSON.parse(document.querySelector("script.overview").textContent);
const columns = allColumns(overview);
const rows = [...document.querySelectorAll("script.row")].map((block, index) => ({
  ...JSON.parse(block.textContent),
  index,
  figure: block.nextElementSibling,
}));
const shortName = shortener(rows.flatMap((row) => row.files));
for (const row of rows) {
  row.name = row.files.map(shortName).join(" + ");
  const pulsar = overview.cards[row.pulsar]?.name;
  const words = [row.files, pulsar, row.status, row.reason, row.tags, row.notes, row.cells.mjd?.text];
  row.words = words.flat().join("\n").toLowerCase();
  row.element = tableRow(row, columns, openRow);
}
const cards = overview.cards.map((card, index) => ({ ...card, index, rows: [] }));
for (const row of rows) cards[row.pulsar]?.rows.push(row);
const cardsByName = [...cards].sort((a, b) => collator.compare(a.name, b.name));

const viewer = byId("viewer");
const state = {
  tab: overview.tab === "Series" && cards.length > 1 ? "cards" : "table",
  column: columns[0],
  direction: 1,
  statuses: new Set(),
  tags: new Set(),
  shown: rows,
  current: null,
};

/** Show the rows that pass every filter, in their order. */
function update() {
  const matches = matcher(byId("filter").value);
  const pulsar = byId("pulsar").value;
  const passes = (row) =>
    (pulsar === "" || row.pulsar === Number(pulsar)) &&
    (!state.statuses.size || state.statuses.has(row.status)) &&
    [...state.tags].every((tag) => row.tags.includes(tag)) &&
    matches(row);
  state.shown = sorted(rows.filter(passes), state.column, state.direction);
  const body = document.createDocumentFragment();
  for (const row of state.shown) body.append(row.element);
  byId("table").tBodies[0].replaceChildren(body);
  byId("table").hidden = state.tab !== "table";
  byId("count").textContent = `${state.shown.length} of ${rows.length} shown`;
  byId("save").disabled = !state.shown.length;
  for (const button of byId("tabs").children) button.setAttribute("aria-pressed", button.value === state.tab);
  for (const column of columns) column.heading.removeAttribute("aria-sort");
  state.column.heading.setAttribute("aria-sort", state.direction > 0 ? "ascending" : "descending");
  updateCards();
}

/** A lone or chosen pulsar's card stands above the table, and the other tab has them all. */
function updateCards() {
  const lone = cards.length === 1 ? cards[0] : cards[byId("pulsar").value];
  const present = new Set(state.shown.map((row) => row.pulsar));
  const wanted = state.tab === "cards" ? cardsByName.filter(({ index }) => present.has(index)) : lone ? [lone] : [];
  byId("cards").hidden = !wanted.length;
  byId("nothing").hidden = (state.tab === "cards" ? wanted : state.shown).length > 0;
  drawCards(byId("cards"), wanted, state.shown, overview.noun, { open: openRow, choose, redraw: updateCards });
  markCurrent();
}

function choose(card) {
  byId("pulsar").value = card.index;
  showTab("table");
}

function showTab(tab) {
  state.tab = tab;
  update();
  document.querySelector("main").scrollTop = 0;
}

function markCurrent() {
  for (const row of rows) row.element.classList.toggle("current", row === state.current);
  for (const point of document.querySelectorAll(".point")) {
    point.classList.toggle("current", Number(point.dataset.row) === state.current?.index);
  }
}

function openRow(row) {
  state.current = row;
  markCurrent();
  fillViewer(row, cards[row.pulsar], state.shown.indexOf(row), state.shown.length);
  if (!viewer.open) viewer.showModal();
  if (document.activeElement.disabled || !viewer.contains(document.activeElement)) byId("viewer-body").focus();
}

function step(by) {
  const place = state.shown.indexOf(state.current);
  const row = state.shown[place < 0 ? 0 : place + by];
  if (!row) return;
  state.current = row;
  row.element.scrollIntoView({ block: "nearest" });
  if (viewer.open) return openRow(row);
  markCurrent();
  row.element.focus({ preventScroll: true });
}

function onKey(event) {
  const { key, target } = event;
  if (event.ctrlKey || event.metaKey || event.altKey || target.matches("select")) return;
  const typing = target === byId("filter");
  const inTable = !viewer.open && state.tab === "table";
  const arrows = viewer.open ? { ArrowRight: 1, ArrowLeft: -1 } : inTable ? { ArrowDown: 1, ArrowUp: -1 } : {};
  const by = (typing ? { Enter: 1, ArrowDown: 1 } : { j: 1, k: -1, ...arrows })[key];
  if (by) {
    if (typing) state.current = null;
    step(by);
  } else if (typing || viewer.open) return;
  else if (key === "/") byId("filter").focus();
  else if (key === "Enter" && !target.matches("button") && state.shown.includes(state.current)) openRow(state.current);
  else return;
  event.preventDefault();
}

function saveList() {
  const names = state.shown.flatMap((row) => row.files).map((file) => `${file}\n`);
  html("a", { href: URL.createObjectURL(new Blob(names, { type: "text/plain" })), download: "files.txt" }).click();
}

/** A button for each distinct word, which puts it in or out of the set `chosen`. */
function chips(words, chosen, style) {
  const counts = new Map();
  for (const word of words) counts.set(word, (counts.get(word) ?? 0) + 1);
  return [...counts].sort((a, b) => b[1] - a[1]).map(([word, count]) => {
    const click = ({ currentTarget }) => {
      if (!chosen.delete(word)) chosen.add(word);
      currentTarget.setAttribute("aria-pressed", chosen.has(word));
      update();
    };
    return html("button", { class: `label ${style(word)}`, "aria-pressed": false, click }, word, " ", html("b", {}, String(count)));
  });
}

/** Every error and warning of the run. The list is open if anything failed. */
function showMessages({ errors, warnings }) {
  const counts = [errors.length && counted(errors.length, "error"), warnings.length && counted(warnings.length, "warning")];
  const box = filled(byId("messages"), {}, [
    html("summary", {}, `This run gave ${counts.filter(Boolean).join(" and ")}`),
    html("div", {}, errors.map((text) => html("p", { class: "bad" }, text)), warnings.map((text) => html("p", { class: "warn" }, text))),
  ]);
  box.hidden = !errors.length && !warnings.length;
  box.open = errors.length > 0;
}

function start() {
  showMessages(overview);
  const failed = rows.filter((row) => row.status === "failed").length;
  const files = rows.reduce((sum, row) => sum + row.files.length, 0);
  const facts = [
    cards.length === 1 ? cards[0].name : counted(cards.length, "pulsar"),
    overview.noun !== "file" && counted(rows.length - failed, overview.noun),
    counted(files, "file"),
  ].filter(Boolean);
  byId("summary").textContent = facts.join(" · ");
  document.title = `DMs: ${facts.join(", ")}`;

  const tabs = { table: overview.noun === "file" ? "Files" : "Epochs", cards: overview.tab };
  filled(byId("tabs"), {}, Object.entries(tabs).map(([value, title]) => html("button", { value, click: () => showTab(value) }, title)));
  filled(byId("pulsar"), { change: update }, [
    html("option", { value: "" }, "All pulsars"),
    cardsByName.map((card) => html("option", { value: card.index }, `${card.name} (${card.rows.length})`)),
  ]);
  byId("tabs").hidden = byId("pulsar").hidden = cards.length < 2;
  filled(byId("chips"), {}, [
    chips(rows.map((row) => row.status), state.statuses, tone),
    chips(rows.flatMap((row) => row.tags), state.tags, () => ""),
  ]);
  for (const column of columns) {
    const click = () => {
      state.direction = state.column === column ? -state.direction : 1;
      state.column = column;
      update();
    };
    column.heading = html("th", { class: column.style, scope: "col", title: column.hint, click }, html("button", {}, column.title));
  }
  byId("table").tHead.append(html("tr", {}, columns.map((column) => column.heading)));

  byId("filter").addEventListener("input", update);
  byId("save").addEventListener("click", saveList);
  byId("previous").addEventListener("click", () => step(-1));
  byId("next").addEventListener("click", () => step(1));
  byId("close").addEventListener("click", () => viewer.close());
  viewer.addEventListener("click", (event) => event.target === viewer && viewer.close());
  viewer.addEventListener("close", () => state.current.element.focus({ preventScroll: true }));
  document.addEventListener("keydown", onKey);
  window.addEventListener("resize", updateCards);
  update();
}

start();
