// DM against time, as SVG.

const J2000 = 51544.5;
const YEAR = 365.25;

/** A map from the range of `values`, with a margin, to the pixels `from` and `to`. */
function scale(values, from, to) {
  const least = values.reduce((a, b) => Math.min(a, b));
  const most = values.reduce((a, b) => Math.max(a, b));
  const margin = 0.05 * (most - least) || 1;
  const [low, high] = [least - margin, most + margin];
  const map = (value) => from + ((value - low) / (high - low)) * (to - from);
  return Object.assign(map, { low, high });
}

/** About `count` round values between `low` and `high`, each with its text. */
function ticks(low, high, count, finest = 0) {
  const rough = Math.max((high - low) / Math.max(count, 2), finest, 1e-12 * Math.abs(high));
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const places = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) {
    found.push([n * step, (n * step).toFixed(places)]);
  }
  return found;
}

function axes(x, y, box, dated, yTitle) {
  const { left, right, top, bottom } = box;
  const text = (words, at, anchor = "middle") => svg("text", { ...at, "text-anchor": anchor }, words);
  const across = (right - left) / 80;
  const year = (mjd) => 2000 + (mjd - J2000) / YEAR;
  const years = dated && x.high - x.low > 1.5 * YEAR ? ticks(year(x.low), year(x.high), across, 1) : [];
  return [
    ticks(y.low, y.high, 7).map(([dm, words]) => [
      svg("line", { class: "grid", x1: left, x2: right, y1: y(dm), y2: y(dm) }),
      text(words, { x: left - 6, y: y(dm) + 4 }, "end"),
    ]),
    ticks(x.low, x.high, across, dated ? 0 : 1).map(([at, words]) => [
      svg("path", { class: "frame", d: `M${x(at)} ${bottom}v4` }),
      text(words, { x: x(at), y: bottom + 17 }),
    ]),
    years.map(([value, words]) => {
      const at = x(J2000 + (value - 2000) * YEAR);
      return [svg("path", { class: "frame", d: `M${at} ${top}v-4` }), text(words, { x: at, y: top - 7 })];
    }),
    svg("rect", { class: "frame", x: left, y: top, width: right - left, height: bottom - top }),
    text(dated ? "MJD" : "Number in the table", { x: (left + right) / 2, y: bottom + 34 }),
    text(`${yTitle} (pc cm⁻³)`, { transform: `translate(12 ${(top + bottom) / 2}) rotate(-90)` }),
  ];
}

/** The chart of a card's `rows`, with the points of these `kinds`. Null if there are none. */
function chart(card, rows, kinds, width, open) {
  const drawn = (row) => row.points.filter((point) => kinds.some((kind) => kind.name === point.kind));
  const ends = rows.flatMap(drawn).flatMap(({ dm, err }) => [dm - err, dm + err]);
  if (!ends.length) return null;
  const dates = rows.filter((row) => drawn(row).length).map((row) => row.numbers.mjd);
  const dated = !dates.includes(null) && (dates.length === 1 || new Set(dates).size > 1);
  const when = (row) => (dated ? row.numbers.mjd : row.index + 1);
  const placed = rows.filter((row) => when(row) !== null);
  const height = 280;
  const box = { left: 84, right: width - 20, top: 22, bottom: height - 40 };
  const x = scale(placed.map(when), box.left, box.right);
  const y = scale(ends, box.bottom, box.top);

  const mark = (row, at, level, colour, words, shape) =>
    svg(
      "g",
      { class: "point", "data-row": row.index, stroke: colour, fill: colour, click: () => open(row) },
      svg("title", {}, `${row.name}\n${words}`),
      shape,
      svg("circle", { class: "target", cx: at, cy: level, r: 7 }),
    );
  // A file's indicators stand a little apart, and the adopted one is drawn on top.
  const apart = card.headings.length ? Math.min(5, (box.right - box.left) / rows.length / 8) : 0;
  const points = kinds.map((kind, place) =>
    placed.map((row) => {
      const point = row.points.find((one) => one.kind === kind.name);
      if (!point) return null;
      const at = x(when(row)) + apart * (place - (kinds.length - 1) / 2);
      return mark(row, at, y(point.dm), kind.colour, `${kind.name}: ${point.text}`, [
        svg("path", { d: `M${at} ${y(point.dm - point.err)}V${y(point.dm + point.err)}`, opacity: 0.6 }),
        svg("circle", { cx: at, cy: y(point.dm), r: 2.5 }),
      ]);
    }),
  );
  const declined = placed
    .filter((row) => !isMeasured(row))
    .map((row) => {
      const [at, level] = [x(when(row)), box.bottom - 8];
      const cross = svg("path", { d: `M${at - 3} ${level - 3}l6 6m0 -6l-6 6` });
      return mark(row, at, level, "#444", row.status, cross);
    });
  const sun = (dated ? card.sun : []).map(([first, last]) => {
    const [from, to] = [Math.max(x(first), box.left), Math.min(x(last), box.right)];
    const size = { width: to - from, height: box.bottom - box.top };
    return to > from && svg("rect", { class: "sun", x: from, y: box.top, ...size });
  });
  const level = card.level && y(card.level[0]);
  return svg(
    "svg",
    { width, height, role: "img", "aria-label": `${card.axis} of ${card.name}` },
    sun,
    axes(x, y, box, dated, card.axis),
    level > box.top && level < box.bottom && svg("path", { class: "level", d: `M${box.left} ${level}H${box.right}` }),
    points.reverse(),
    declined,
  );
}
