// One row in full: its reason, its figure and its numbers. A figure is decoded only when opened.

function fillViewer(row, card, place, total) {
  const body = byId("viewer-body");
  const png = row.figure.textContent;
  const zoom = () => body.classList.toggle("zoomed");
  const heading = row.status === "failed" ? "Failed: " : "Declined: ";
  byId("viewer-name").textContent = row.name;
  byId("viewer-name").title = row.files.join("\n");
  byId("viewer-labels").replaceChildren(
    html("span", {}, card && tagLabels({ tags: [card.name] }), statusLabel(row.status), tagLabels(row)),
  );
  byId("viewer-place").textContent = place < 0 ? "" : `${place + 1} of ${total}`;
  byId("previous").disabled = place <= 0;
  byId("next").disabled = place === total - 1;
  body.replaceChildren();
  filled(body, {}, [
    row.reason && html("p", { class: `reason ${tone(row.status)}` }, html("b", {}, heading), `${row.reason}.`),
    png && html("img", { src: `data:image/png;base64,${png}`, alt: `The figure of ${row.name}`, click: zoom }),
    row.notes.map((note) => html("p", { class: "note" }, html("b", {}, "Note: "), `${note}.`)),
    row.lines.length > 0 && html("pre", {}, row.lines.join("\n")),
  ]);
}
