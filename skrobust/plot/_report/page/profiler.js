// The profiler: its setting, and the tables and charts that follow it.

const N_CURVE_POINTS = 21; // along each control; they look smooth at the charts' size

class Profiler {
  constructor(record) {
    this.record = record;
    this.model = new Model(record.model);
    this.scales = record.controls.map((each) => new Scale(each));
    this.regions = record.regions.map(({ kind, table }) => ({ kind, at: lookup(table) }));
    this.responses = record.responses.map(readResponse);
    this.goal = record.goal.map((row) => ({
      ...row,
      function: row.table && lookup(row.table),
      limits: row.limits?.map((x) => ({ ...x, lower: unpack(x.lower), upper: unpack(x.upper) })),
    }));
    this.columns = this.scales.map((scale, control) => this.buildColumn(scale, control));
    for (const each of this.responses.filter((x) => x.labels)) {
      buildCurve(each, () => {
        this.anchor = null; // its sweep was of the last point
        this.draw();
      });
    }
    buildTables(this.model, this.responses, this.goal);
    this.trimLegend();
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

  trimLegend() {
    const drawn = this.responses.flatMap((each) => each.levels.map((level) => level.kind));
    for (const key of document.querySelectorAll("[data-key]")) {
      key.hidden = ![...drawn, ...this.regions.map((each) => each.kind)].includes(key.dataset.key);
    }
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
    showState(this.regions, this.setting, this.record.start);
    this.responses.forEach((response, r) => {
      showResponse(response, r, figures);
      this.drawRow(response, r, figures.moments[r][response.point], sweeps);
      if (response.labels) drawCurve(response, figures.moments[r], this.record.nDeviations);
    });
    const isFailing = this.regions.some((x) => x.kind === "failing" && x.at(this.setting) > 0.5);
    // At the result's own setting, each limit has the result's verdict. The first row is the goal.
    const isResult = this.setting.every((value, control) => value === this.record.start[control]);
    this.goal.forEach((row, r) => {
      if (!row.reason) showGoal(row, figures, isFailing, isResult && this.record.verdicts[r - 1]);
    });
  }

  sweep(control) {
    const { model } = this,
      scale = this.scales[control],
      rule = model.rules.curves;
    const settings = scale.sweep(N_CURVE_POINTS).map((value) => this.moved(control, value));
    const moving = this.columns[control].mixture?.parts ?? [control];
    const values = model.valuesAlong(rule, settings, moving);
    const deviations = deviationsAlong(model, settings, moving);
    // A region's edge is sharp, and cheap to look up, so it gets every stop of the slider.
    const stops = this.regions.length ? scale.sweep(this.record.nSteps + 1) : [];
    return {
      places: settings.map((each) => scale.place(each[control])),
      figures: this.responses.map(({ point }, r) =>
        values.map((own, s) => momentsOf(model, rule, own, deviations[s], r, [point])[0]),
      ),
      stops: stops.map((value) => scale.place(value)),
      regions: this.regions.map(({ at }) => stops.map((value) => at(this.moved(control, value)))),
    };
  }

  // Draw one response against each control, all on one scale.
  drawRow(response, r, now, sweeps) {
    const { nDeviations, start } = this.record;
    const levels = response.levels
      .map((x) => ({ ...x, value: x.values[response.point] }))
      .filter((each) => Number.isFinite(each.value));
    const reach = (each, count) =>
      [-1, 1].map((x) =>
        clipped(each.mean + x * Math.max(count * each.sd, each.half), each.least, each.most),
      );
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
        chart.line(level.kind, [0, 1], [level.value, level.value]);
        if (level.caption) chart.text("caption", level.value, level.caption);
      }
      const place = scale.place(this.setting[control]);
      chart.upright("start", scale.place(start[control]));
      chart.upright("now", place);
      chart.dots("now", [place], [now.mean]);
      chart.finish();
    });
  }
}

// Unpack a response's levels, and its tightest limits on single parts, if it has any.
function readResponse({ levels, bounds, ...others }) {
  return {
    point: 0,
    ...others,
    levels: levels.map((each) => ({ ...each, values: unpack(each.values) })),
    limit: bounds && { lower: unpack(bounds[0]), upper: unpack(bounds[1]) },
  };
}

new Profiler(JSON.parse(byId("record").textContent));
byId("no-script").hidden = true;
byId("live").hidden = false;
