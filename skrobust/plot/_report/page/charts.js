// Small charts, and numbers as people read them. A chart is an SVG image of 100 by 100 that is
// stretched to its box, so it needs no redrawing for another screen, or for paper.

const MOST_DIGITS = 15; // of a double
const ZOOM_DEVIATIONS = 6; // on each side of the mean, when zoomed in

function exponentOf(value) {
  return Math.floor(Math.log10(Math.abs(value)));
}

function rounded(value, digits) {
  if (!value || !Number.isFinite(value)) return value ? (value > 0 ? "∞" : "-∞") : String(value);
  const [mantissa, exponent] = value.toExponential(digits - 1).split("e"),
    power = Number(exponent);
  if (power < -4 || power > Math.max(6, digits - 1)) return `${mantissa}e${power}`;
  return Number(`${mantissa}e${power}`).toFixed(Math.max(digits - 1 - power, 0));
}

// Spell a value to the decimal place of the second digit of an uncertainty, as _digits.py does.
function spellTo(value, uncertainty) {
  if (!value || !Number.isFinite(value) || !(uncertainty > 0 && uncertainty < Infinity)) {
    return rounded(value, 4);
  }
  const digitsOf = (x) => Math.min(exponentOf(x) - exponentOf(uncertainty) + 2, MOST_DIGITS);
  if (digitsOf(value) < 1) return "0";
  const near = Number(value.toPrecision(digitsOf(value))); // which may carry, as from 0.996 to 1.00
  return rounded(near, digitsOf(near));
}

const SHOWN_SHARE = 0.001; // the last digit of a share that has an error

function spellShare({ value, error }) {
  if (!error && value && value < 1e-4) return `${Number((1e6 * value).toPrecision(2))} ppm`;
  if (!error) return `${Number((100 * value).toPrecision(4))}%`;
  const margin = Math.ceil(1000 * error - 1e-9) / 10;
  if (value < SHOWN_SHARE) return `under ${Math.ceil(1000 * (value + error) + 1e-9) / 10}%`;
  if (value > 1 - SHOWN_SHARE) return `over ${Math.floor(1000 * (value - error) - 1e-9) / 10}%`;
  return `${(100 * value).toFixed(1)}% ± ${margin.toFixed(1)}`;
}

// Return about `count` round numbers within a range, each with its text.
function ticks(low, high, count) {
  const rough = (high - low) / count,
    power = 10 ** exponentOf(rough);
  const step = power * [1, 2, 5, 10].find((each) => each * power >= 0.75 * rough),
    found = [];
  for (
    let i = Math.ceil(low / step - 1e-9);
    i * step <= high + 1e-9 * step && found.length < 20;
    i++
  ) {
    found.push([i * step, spellTo(i * step, 10.001 * step)]);
  }
  return found;
}

// Return a range that holds the values, with some room above for the chart's title.
function rangeOf(values, leastWidth) {
  const known = values.filter(Number.isFinite);
  const low = known.reduce((a, b) => Math.min(a, b), Infinity);
  const high = known.reduce((a, b) => Math.max(a, b), -Infinity);
  const width = Math.max(high - low, leastWidth, 1e-9 * Math.abs(high)) || 1;
  return [(low + high) / 2 - 0.57 * width, (low + high) / 2 + 0.66 * width];
}

// Return the texts under a chart, from pairs of a place in [0, 1] and a text.
function axisOf(marks, mostWidth = 50) {
  return element(
    "div",
    { className: "axis" },
    ...marks.map(([place, text]) => {
      const shift = place < 0.08 ? 0 : place > 0.92 ? -100 : -50;
      const style = `left:${100 * place}%;transform:translateX(${shift}%);max-width:${mostWidth}%`;
      return element("span", { style }, text);
    }),
  );
}

function titleOf({ name, unit, labels, point }) {
  return titled({ name: labels ? `${name}[${labels[point]}]` : name, unit });
}

class Chart {
  constructor() {
    this.svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
    this.svg.setAttribute("viewBox", "0 0 100 100");
    this.svg.setAttribute("preserveAspectRatio", "none");
    this.texts = element("div");
    this.root = element("div", { className: "chart", role: "img" }, this.svg, this.texts);
  }

  // Begin a drawing. Places along the x axis run from 0 to 1.
  start(title, description, [low, high], nTicks) {
    this.root.ariaLabel = description;
    this.paths = [];
    this.spans = [[{ className: "title" }, title]];
    this.y = (value) => Math.min(Math.max((100 * (high - value)) / (high - low), -900), 1000);
    for (const [value, text] of ticks(low, high, nTicks)) {
      this.line("grid", [0, 1], [value, value]);
      this.text("tick", value, text);
    }
  }

  finish() {
    this.svg.innerHTML = this.paths.join(""); // which holds only numbers and our own classes
    const key = JSON.stringify(this.spans); // texts are slow to lay out, and seldom change
    if (key !== this.key)
      this.texts.replaceChildren(...this.spans.map(([own, text]) => element("span", own, text)));
    this.key = key;
  }

  text(className, value, text) {
    const top = this.y(value);
    const isNear = ([each, , place]) => each.className === className && Math.abs(place - top) < 10;
    const crowded = className === "caption" && this.spans.find(isNear);
    if (crowded) crowded[1] = crowded[1] === text ? text : "several limits";
    else if (top > 5 && top < 96)
      this.spans.push([{ className, style: `top:${top.toFixed(1)}%` }, text, top]);
  }

  path(className, d) {
    if (d) this.paths.push(`<path class="${className}" d="${d}"/>`);
  }

  at(place, value) {
    return `${(100 * place).toFixed(2)} ${this.y(value).toFixed(2)}`;
  }

  // A gap breaks the line, and a value between two gaps is a dot.
  line(className, places, values) {
    const has = (i) => Number.isFinite(values[i]);
    const steps = places.map((x, i) =>
      has(i) ? (has(i - 1) ? "L" : "M") + this.at(x, values[i]) : "",
    );
    this.path(className, steps.join(""));
    this.dots(
      className,
      places,
      values.map((value, i) => (has(i - 1) || has(i + 1) ? NaN : value)),
    );
  }

  dots(className, places, values) {
    const each = (x, i) => (Number.isFinite(values[i]) ? `M${this.at(x, values[i])}h0.001` : "");
    this.path(`${className} dot`, places.map(each).join(""));
  }

  // Draw a mean with both of its bands; as bars, if a line would put labels in an order.
  profile(places, figures, nDeviations, { hasBars = false, hasDots = false } = {}) {
    const halves = { spread: (x) => nDeviations * x.sd, interval: (x) => x.half };
    for (const [className, half] of Object.entries(halves)) {
      const [lows, highs] = [-1, 1].map((sign) =>
        figures.map((each, i) =>
          this.at(places[i], clipped(each.mean + sign * half(each), each.least, each.most)),
        ),
      );
      if (hasBars) this.path(`${className} bar`, lows.map((x, i) => `M${x}L${highs[i]}`).join(""));
      else this.path(className, `M${[...lows, ...highs.reverse()].join("L")}Z`);
    }
    const means = figures.map((each) => each.mean);
    if (!hasBars) this.line("mean", places, means);
    if (hasBars || hasDots) this.dots("mean", places, means);
  }

  upright(className, place) {
    this.path(className, `M${(100 * place).toFixed(2)} 0V100`);
  }

  // Shade the stretch about each place that is picked.
  shade(className, places, isPicked) {
    const edge = (i) => (i <= 0 ? 0 : i >= places.length ? 100 : 50 * (places[i - 1] + places[i]));
    const each = (_, i) => (isPicked[i] ? `M${edge(i)} 0H${edge(i + 1)}V100H${edge(i)}Z` : "");
    this.path(className, places.map(each).join(""));
  }
}
