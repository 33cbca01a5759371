// A response that is a curve, drawn whole.

// Add a curve's charts, and the menu of its points.
function buildCurve(response, onChoice) {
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
  const menu = field("select", {}, ...choices);
  menu.value = response.point;
  menu.onchange = () => {
    response.point = Number(menu.value);
    onChoice();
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

// Draw a whole curve under its mask, and again less its mean, where a tight margin can be seen.
function drawCurve(response, moments, nDeviations) {
  const { order } = response;
  const places = order.map((point) => response.along[point]);
  const widest = moments.reduce((most, each) => Math.max(most, each.sd, each.half), 0);
  response.charts.forEach((chart, isCentred) => {
    const less = (value, point) => value - (isCentred ? moments[point].mean : 0);
    const figures = order.map((point) => ({
      ...moments[point],
      mean: less(moments[point].mean, point),
      least: less(moments[point].least, point),
      most: less(moments[point].most, point),
    }));
    const levels = response.levels.map(({ values }) =>
      order.map((point) => less(values[point], point)),
    );
    const near = levels.flat().filter((x) => !isCentred || Math.abs(x) < ZOOM_DEVIATIONS * widest);
    const ends = figures.flatMap((x) => [x.mean - nDeviations * x.sd, x.mean + nDeviations * x.sd]);
    const title = titled(response) + (isCentred ? ", less its mean" : "");
    chart.start(title, title, rangeOf([...ends, ...near], response.spread / 1000), 6);
    chart.profile(places, figures, nDeviations);
    response.levels.forEach((level, i) => chart.line(level.kind, places, levels[i]));
    chart.upright("now", response.along[response.point]);
    chart.finish();
  });
}
