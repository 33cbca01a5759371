// The figures above the charts, and the marks of a setting that is to be avoided.

const ON_A_KNOT = 1e-6; // a region's table is this near to 0 or 1 where it can tell
const REGION_TEXTS = {
  forbidden: ["Forbidden setting", "May be forbidden: it is near the edge"],
  failing: ["The simulator is expected to fail here", "The simulator may fail near here"],
};

const withUnit = (text, unit) => (unit ? `${text} ${unit}` : text);

function buildTables(model, responses, goal) {
  const addRow = (table, count) => {
    const cells = [element("th", { scope: "row" })];
    cells.push(...Array.from({ length: count }, () => element("td")));
    byId(table).tBodies[0].append(element("tr", {}, ...cells));
    return cells;
  };
  responses.forEach((each) => {
    each.cells = addRow("responses", 3);
  });
  for (const row of goal) {
    row.cells = addRow("goal", row.reason ? 1 : 2);
    row.cells[0].append(row.text);
    if (!row.reason) continue;
    row.cells[1].colSpan = 2;
    row.cells[1].append(element("small", {}, `Not followed here: ${row.reason}.`));
  }
  byId("goal").hidden = !goal.length;
  const count = model.rules.shares.weights.length.toLocaleString("en");
  byId("resolution").textContent = model.isExact
    ? "Shares are summed exactly, over every value of the noise."
    : `Shares are counted on ${count} noise nodes, which resolve them to the ± shown, and not ` +
      `below ${Number((200 * model.leastShare).toPrecision(2))}%. A mean's ± is the model's uncertainty.`;
}

function showState(regions, setting, start) {
  const tags = [];
  for (const { kind, at } of regions) {
    const inside = at(setting),
      isSure = inside > 1 - ON_A_KNOT;
    const className = `tag ${isSure ? "bad" : "unsure"}`;
    if (inside > ON_A_KNOT)
      tags.push(element("span", { className }, REGION_TEXTS[kind][isSure ? 0 : 1]));
  }
  const hasMoved = setting.some((value, control) => value !== start[control]);
  if (hasMoved) tags.push(element("small", {}, "Moved from the setting at the top."));
  // A screen reader reads out every change, so the same words are not set again.
  const text = tags.map((each) => each.textContent).join("");
  if (byId("state").textContent !== text) byId("state").replaceChildren(...tags);
}

function showResponse(response, r, figures) {
  const { mean, sd, half, ...bounds } = figures.moments[r][response.point],
    { cells } = response;
  // The page's own error bounds the digits too. The ± is never rounded down to nothing.
  const floor = 1e-4 * response.spread || 1e-3 * Math.abs(mean); // the second, for a constant
  const finest = Math.max(half, sd / 10, floor);
  const least = finest && 10 ** (exponentOf(finest) - 1);
  const reach = Math.max(half, least),
    ends = [mean - reach, mean + reach].map((x) => clipped(x, bounds.least, bounds.most));
  const isCut = ends[0] === bounds.least || ends[1] === bounds.most;
  const range = `(${ends.map((x) => spellTo(x, finest)).join(" to ")})`;
  const margin = element("small", {}, isCut ? ` ${range}` : ` ±\u00a0${spellTo(reach, finest)}`);
  cells[0].textContent = titleOf(response);
  cells[1].replaceChildren(spellTo(mean, finest), margin);
  cells[2].textContent = spellTo(sd, Math.max(sd / 10, floor));
  Object.assign(cells[1].dataset, { value: mean, error: half });
  cells[2].dataset.value = sd;
  if (!response.limit) return;
  const share = figures.share([{ response: r, ...response.limit }]);
  const whole = response.labels ? element("small", {}, " at any point") : "";
  cells[3].replaceChildren(spellShare(share), whole);
  Object.assign(cells[3].dataset, share);
}

// Where the simulator is expected to fail, there are no runs to go by.
function showGoal(row, figures, isFailing, known) {
  const figure = figures.of(row),
    alternatives = figures.alternatives(row, figure.value);
  const changes = alternatives.map((each) => Math.abs(each - figure.value)).filter(Number.isFinite);
  const uncertainty = Math.max(10 * figure.error, 1e-3 * Math.abs(figure.value), ...changes);
  const [className, text] =
    known || verdict(row, figure, alternatives, isFailing && row.kind !== "cost");
  row.cells[1].textContent =
    row.kind === "share"
      ? spellShare(figure)
      : withUnit(spellTo(figure.value, uncertainty), row.unit);
  Object.assign(row.cells[1].dataset, figure);
  row.cells[2].replaceChildren(element("span", { className: `tag ${className}` }, text));
}
