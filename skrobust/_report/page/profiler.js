// The profiler: its setting, and the tables and charts that follow it.

const N_CURVE_POINTS = 21; // along each control; they look smooth at the charts' size
const ZOOM_DEVIATIONS = 6; // on each side of the mean, when zoomed in
const ON_A_KNOT = 1e-6; // a region's table is this near to 0 or 1 where it can tell
const REGION_TEXTS = {
  forbidden: ["Forbidden setting", "May be forbidden: it is near the edge"],
  failing: ["The simulator is expected to fail here", "The simulator may fail near here"],
};

const byId = (id) => document.getElementById(id);
const withUnit = (text, unit) => (unit ? `${text} ${unit}` : text);

class Profiler {
  constructor(record) {
    this.record = record;
    this.model = new Model(record.model);
    this.model.calibrate(
      record.start,
      record.responses.map((each) => unpack(each.halfWidths)),
    );
    this.scales = record.controls.map((each) => new Scale(each));
    this.regions = record.regions.map(({ kind, table }) => ({ kind, at: lookup(table) }));
    this.responses = record.responses.map(readResponse);
    this.goal = record.goal.map((row) => ({
      ...row,
      function: row.table && lookup(row.table),
      limits: row.limits?.map((x) => ({ ...x, lower: unpack(x.lower), upper: unpack(x.upper) })),
    }));
    this.columns = this.scales.map((scale, control) => this.buildColumn(scale, control));
    this.responses.forEach((each) => each.labels && this.buildCurve(each));
    this.buildTables();
    byId("columns").classList.toggle("tall", this.responses.length < 3);
    byId("reset").onclick = () => this.reset();
    byId("zoom").onchange = () => this.draw();
    this.reset();
  }

  buildColumn(scale, control) {
    const input = new Input(scale, this.record.nSteps, (value) => this.move(control, value));
    const charts = scale.isHeld ? [] : this.responses.map(() => new Chart());
    const marks = scale.labels
      ? scale.labels.map((text, value) => [scale.place(value), text])
      : [
          [0, scale.spell(scale.low)],
          [1, scale.spell(scale.high)],
        ];
    if (scale.isLog) marks.push([0.5, "log scale"]);
    const below = scale.isHeld
      ? element("small", {}, "Held in the runs, which say nothing of its other values.")
      : axisOf(marks, 100 / marks.length);
    const body = element("div", {}, ...charts.map((each) => each.root), below);
    byId("columns").append(element("div", { className: "column" }, input.root, body));
    const mixture = this.record.mixtures.find((each) => each.parts.includes(control));
    return { input, charts, mixture };
  }

  buildCurve(response) {
    const { places, labels, isLog } = response,
      straight = isLog ? Math.log : (x) => x;
    response.order = [...places.keys()].sort((a, b) => places[a] - places[b]);
    const [low, high] = [response.order[0], response.order.at(-1)].map((point) => places[point]);
    const place = (x) => (straight(x) - straight(low)) / (straight(high) - straight(low));
    const some = response.order.filter((_, i) => i % Math.ceil(labels.length / 5) === 0);
    let marks = some.map((point) => [places[point], labels[point]]);
    if (response.isNumeric && !isLog) marks = ticks(low, high, 5);
    if (isLog) {
      marks = ticks(Math.log10(low), Math.log10(high), 4)
        .filter(([power]) => Number.isInteger(power))
        .map(([power]) => [10 ** power, rounded(10 ** power, 1)]);
    }
    response.along = places.map(place);
    response.charts = [new Chart(), new Chart()];
    const choices = response.order.map((value) => element("option", { value }, labels[value]));
    const menu = element("select", {}, ...choices);
    menu.value = response.point;
    menu.onchange = () => {
      response.point = Number(menu.value);
      this.anchor = null;
      this.draw();
    };
    const pair = response.charts.map((chart) =>
      element(
        "div",
        {},
        chart.root,
        axisOf(
          marks.map(([x, text]) => [place(x), text]),
          20,
        ),
      ),
    );
    byId("curves").append(
      element(
        "div",
        { className: "curve" },
        element("label", {}, `The charts above follow ${response.name} at the point `, menu),
        element("div", { className: "pair" }, ...pair),
      ),
    );
  }

  buildTables() {
    const addRow = (table, count) => {
      const cells = [element("th", { scope: "row" })];
      cells.push(...Array.from({ length: count }, () => element("td")));
      byId(table).tBodies[0].append(element("tr", {}, ...cells));
      return cells;
    };
    this.responses.forEach((each) => {
      each.cells = addRow("responses", 3);
    });
    for (const row of this.goal) {
      row.cells = addRow("goal", row.reason ? 1 : 2);
      row.cells[0].append(row.text);
      if (!row.reason) continue;
      row.cells[1].colSpan = 2;
      row.cells[1].append(element("small", {}, `Not followed here: ${row.reason}.`));
    }
    byId("goal").hidden = !this.goal.length;
    const drawn = this.responses.flatMap((each) => each.levels.map(classOf));
    for (const key of document.querySelectorAll("[data-key]")) {
      key.hidden = ![...drawn, ...this.regions.map((each) => each.kind)].includes(key.dataset.key);
    }
    const count = this.model.rules.shares.weights.length.toLocaleString("en");
    byId("resolution").textContent = this.model.isExact
      ? "Shares are summed exactly, over every value of the noise."
      : `Shares are counted on ${count} noise nodes, which resolve them to the ± shown, and not ` +
        `below ${200 * LEAST_SHARE}%. A mean's ± is the model's uncertainty.`;
  }

  reset() {
    this.setting = [...this.record.start];
    this.anchor = null;
    this.draw();
  }

  // A blend is moved from where it stood when this control was taken up. Otherwise, a drag to the
  // end of the range would forget the proportions of the other parts.
  move(control, value) {
    if (this.anchor?.control !== control) this.anchor = { control, setting: this.setting };
    this.model.setActive(control);
    this.setting = this.moved(control, value);
    this.draw();
  }

  moved(control, value) {
    const from = this.anchor?.control === control ? this.anchor.setting : this.setting;
    const { mixture } = this.columns[control];
    if (mixture) return blended(from, this.scales, mixture, control, value);
    return from.map((each, other) => (other === control ? value : each));
  }

  draw() {
    const figures = new Figures(this.model, this.setting);
    const sweeps = this.scales.map((scale, control) => {
      if (this.anchor?.control !== control) return !scale.isHeld && this.sweep(control);
      return (this.anchor.sweep ??= this.sweep(control)); // which its own moves do not change
    });
    this.columns.forEach(({ input }, control) => input.show(this.setting[control]));
    this.showState();
    this.responses.forEach((response, r) => {
      this.showResponse(response, r, figures);
      this.drawRow(response, r, figures.moments[r][response.point], sweeps);
      if (response.labels) this.drawCurve(response, figures.moments[r]);
    });
    for (const row of this.goal.filter((each) => !each.reason)) this.showGoal(row, figures.of(row));
  }

  sweep(control) {
    const { model } = this,
      scale = this.scales[control],
      rule = model.rules.curves;
    const settings = scale.sweep(N_CURVE_POINTS).map((value) => this.moved(control, value));
    const moving = this.columns[control].mixture?.parts ?? [control];
    const values = model.valuesAlong(rule, settings, moving);
    const deviations = model.deviations(settings, moving);
    // A region's edge is sharp, and cheap to look up, so it gets every stop of the slider.
    const stops = this.regions.length ? scale.sweep(this.record.nSteps + 1) : [];
    return {
      places: settings.map((each) => scale.place(each[control])),
      figures: this.responses.map(({ point }, r) =>
        values.map((own, s) => model.summary(rule, own, deviations[s], r, [point])[0]),
      ),
      stops: stops.map((value) => scale.place(value)),
      regions: this.regions.map(({ at }) => stops.map((value) => at(this.moved(control, value)))),
    };
  }

  showState() {
    const tags = [];
    for (const { kind, at } of this.regions) {
      const inside = at(this.setting),
        isSure = inside > 1 - ON_A_KNOT;
      const className = `tag ${isSure ? "bad" : "unsure"}`;
      if (inside > ON_A_KNOT)
        tags.push(element("span", { className }, REGION_TEXTS[kind][isSure ? 0 : 1]));
    }
    const hasMoved = this.setting.some((value, control) => value !== this.record.start[control]);
    if (hasMoved) tags.push(element("small", {}, "Moved from the setting at the top."));
    // A screen reader reads out every change, so the same words are not set again.
    const text = tags.map((each) => each.textContent).join("");
    if (byId("state").textContent !== text) byId("state").replaceChildren(...tags);
  }

  showResponse(response, r, figures) {
    const { mean, sd, half } = figures.moments[r][response.point],
      { cells } = response;
    // The page's own error bounds the digits too. The ± is never rounded down to nothing.
    const finest = Math.max(half, sd / 10, 1e-4 * response.spread);
    const least = finest && 10 ** (exponentOf(finest) - 1);
    const margin = element("small", {}, ` ± ${spellTo(Math.max(half, least), finest)}`);
    cells[0].textContent = titleOf(response);
    cells[1].replaceChildren(spellTo(mean, finest), margin);
    cells[2].textContent = spellTo(sd, Math.max(sd / 10, 1e-4 * response.spread));
    Object.assign(cells[1].dataset, { value: mean, error: half });
    cells[2].dataset.value = sd;
    if (!response.limit) return;
    const share = figures.share([{ response: r, ...response.limit }]);
    const whole = response.labels ? element("small", {}, " at any point") : "";
    cells[3].replaceChildren(spellShare(share), whole);
    Object.assign(cells[3].dataset, share);
  }

  showGoal(row, figure) {
    const uncertainty = Math.max(10 * figure.error, 1e-3 * Math.abs(figure.value));
    const [className, text] = verdict(row, figure);
    row.cells[1].textContent =
      row.kind === "share"
        ? spellShare(figure)
        : withUnit(spellTo(figure.value, uncertainty), row.unit);
    Object.assign(row.cells[1].dataset, figure);
    row.cells[2].replaceChildren(element("span", { className: `tag ${className}` }, text));
  }

  // Draw one response against each control, all on one scale.
  drawRow(response, r, now, sweeps) {
    const { nDeviations, start } = this.record;
    const levels = response.levels
      .map((x) => ({ ...x, value: x.values[response.point] }))
      .filter((each) => Number.isFinite(each.value));
    const reach = (each, count) =>
      [-1, 1].map((x) => each.mean + x * Math.max(count * each.sd, each.half));
    const shown = byId("zoom").checked
      ? reach(now, ZOOM_DEVIATIONS)
      : [
          ...[now, ...sweeps.flatMap((each) => (each ? each.figures[r] : []))].flatMap((x) =>
            reach(x, nDeviations),
          ),
          ...levels.map((each) => each.value),
        ];
    const range = rangeOf(shown, response.spread / 1000),
      title = titleOf(response);
    sweeps.forEach((sweep, control) => {
      if (!sweep) return;
      const chart = this.columns[control].charts[r],
        scale = this.scales[control];
      chart.start(title, `${title} against ${scale.name}`, range, 4);
      this.regions.forEach(({ kind }, i) => {
        const inside = sweep.regions[i];
        chart.shade(
          kind,
          sweep.stops,
          inside.map((x) => x > 1 - ON_A_KNOT),
        );
        chart.shade(
          `${kind} edge`,
          sweep.stops,
          inside.map((x) => x > ON_A_KNOT && x <= 1 - ON_A_KNOT),
        );
      });
      const hasDots = scale.levels?.length <= N_CURVE_POINTS;
      chart.profile(sweep.places, sweep.figures[r], nDeviations, {
        hasBars: Boolean(scale.labels),
        hasDots,
      });
      for (const level of levels) {
        chart.line(classOf(level), [0, 1], [level.value, level.value]);
        if (level.label.startsWith("limit on")) chart.text("caption", level.value, level.label);
      }
      const place = scale.place(this.setting[control]);
      chart.upright("start", scale.place(start[control]));
      chart.upright("now", place);
      chart.dots("now", [place], [now.mean]);
      chart.finish();
    });
  }

  // Draw a whole curve under its mask, and again less its mean, where a tight margin can be seen.
  drawCurve(response, moments) {
    const { order } = response,
      { nDeviations } = this.record;
    const places = order.map((point) => response.along[point]);
    const widest = moments.reduce((most, each) => Math.max(most, each.sd, each.half), 0);
    response.charts.forEach((chart, isCentred) => {
      const less = (value, point) => value - (isCentred ? moments[point].mean : 0);
      const figures = order.map((point) => ({
        ...moments[point],
        mean: less(moments[point].mean, point),
      }));
      const levels = response.levels.map(({ values }) =>
        order.map((point) => less(values[point], point)),
      );
      const near = levels
        .flat()
        .filter((x) => !isCentred || Math.abs(x) < ZOOM_DEVIATIONS * widest);
      const ends = figures.flatMap((x) => [
        x.mean - nDeviations * x.sd,
        x.mean + nDeviations * x.sd,
      ]);
      const title = titled(response) + (isCentred ? ", less its mean" : "");
      chart.start(title, title, rangeOf([...ends, ...near], response.spread / 1000), 6);
      chart.profile(places, figures, nDeviations);
      response.levels.forEach((level, i) => chart.line(classOf(level), places, levels[i]));
      chart.upright("now", response.along[response.point]);
      chart.finish();
    });
  }
}

// Unpack a response's levels, and find the tightest limits on single parts, if it has any.
function readResponse(record) {
  const levels = record.levels.map((each) => ({ ...each, values: unpack(each.values) }));
  const limits = levels.filter((each) => each.label === "limit");
  const tightest = (sign) =>
    limits[0].values.map(
      (_, point) =>
        sign *
        Math.min(
          ...limits.map((each) =>
            each.sign === sign && !Number.isNaN(each.values[point])
              ? sign * each.values[point]
              : Infinity,
          ),
        ),
    );
  return {
    point: 0,
    ...record,
    levels,
    limit: limits.length ? { lower: tightest(-1), upper: tightest(1) } : null,
  };
}

function titleOf({ name, unit, labels, point }) {
  return titled({ name: labels ? `${name}[${labels[point]}]` : name, unit });
}

function classOf(level) {
  return level.sign ? "limit" : "target";
}

new Profiler(JSON.parse(byId("record").textContent));
byId("no-script").hidden = true;
byId("live").hidden = false;
