// A card for each pulsar: its indicators side by side, and its DM against time.

const switchedOff = new Set(); // indicators that the charts leave out

function coloured(element, property, colour) {
  element.style[property] = colour;
  return element;
}

/** Each indicator's mean, with its error bar on a scale that they share. */
function indicatorTable(card, switches, redraw) {
  const measured = card.kinds.filter((kind) => kind.dm !== null);
  const [width, height] = [150, 26];
  const x = measured.length && scale(measured.flatMap(({ dm, err }) => [dm - err, dm + err]), 0, width);
  const bar = ({ dm, err, colour }) =>
    svg(
      "svg",
      { width, height },
      svg("path", { class: "level", d: `M${x(card.level[0])} 0v${height}` }),
      svg("path", { stroke: colour, "stroke-width": 2, d: `M${x(dm - err)} ${height / 2}H${x(dm + err)}` }),
      svg("circle", { fill: colour, cx: x(dm), cy: height / 2, r: 4 }),
    );
  const checkbox = ({ name, colour }) => {
    const change = () => {
      if (!switchedOff.delete(name)) switchedOff.add(name);
      redraw();
    };
    const box = html("input", { type: "checkbox", title: "Draw it in the chart", change });
    return coloured(Object.assign(box, { checked: !switchedOff.has(name) }), "accentColor", colour);
  };
  const line = (kind) =>
    html(
      "tr",
      {},
      html("td", {}, html("label", {}, switches && checkbox(kind), kind.name)),
      kind.cells.map((text) => html("td", { class: "numeric" }, withError(text))),
      html("td", {}, kind.dm !== null && bar(kind)),
    );
  const headings = card.headings.map((text) => html("th", { class: "numeric" }, text));
  return html(
    "table",
    {},
    html("thead", {}, html("tr", {}, html("th", {}, "Indicator"), headings, html("th"))),
    html("tbody", {}, card.kinds.map(line)),
  );
}

function legend(card, rows, kinds) {
  const item = (sign, colour, words) => html("span", {}, coloured(html("span", {}, sign), "color", colour), " ", words);
  const used = kinds.filter(({ name }) => rows.some((row) => row.points.some(({ kind }) => kind === name)));
  return html(
    "div",
    { class: "line legend faint" },
    used.map((kind) => item("●", kind.colour, kind.name)),
    rows.some((row) => !isMeasured(row)) && item("×", "#444", "declined"),
    card.sun.length > 0 && item("■", "#f5dca6", "times near the Sun"),
    card.level && item("- -", "inherit", card.level[1]),
  );
}

/** Fill `parent` with the `cards`, whose charts hold only their rows that are `shown`. */
function drawCards(parent, cards, shown, noun, { open, choose, redraw }) {
  const plots = [];
  const section = (card) => {
    const good = card.rows.filter(isMeasured).length;
    const charted = !card.headings.length || card.rows.length > 1;
    const plot = charted && html("div", { class: "plot" });
    if (plot) plots.push([plot, card]);
    const facts = [counted(card.rows.length, noun), `${good} ok`, card.axis.replace(/^./, (c) => c.toLowerCase())];
    if (!plot) facts.push(card.level[1]);
    const click = () => (card.rows.length > 1 ? choose(card) : open(card.rows[0]));
    return html(
      "section",
      { class: plot ? "card wide" : "card" },
      html(
        "div",
        { class: "line" },
        html("h2", {}, html("button", { click }, card.name)),
        html("span", { class: "faint" }, facts.join(" · ")),
      ),
      html("div", { class: "parts" }, card.headings.length > 0 && indicatorTable(card, charted, redraw), plot),
      card.notes.map((note) => html("p", { class: "note" }, `Note: ${note}.`)),
    );
  };
  parent.replaceChildren(...cards.map(section));
  const widths = plots.map(([plot]) => Math.max(plot.clientWidth, 320));
  plots.forEach(([plot, card], n) => {
    const rows = shown.filter((row) => row.pulsar === card.index);
    const kinds = card.kinds.filter((kind) => !switchedOff.has(kind.name));
    const drawn = chart(card, rows, kinds, widths[n], open);
    filled(plot, {}, drawn ? [drawn, legend(card, rows, kinds)] : [html("p", { class: "note" }, "No DM to draw.")]);
  });
}
