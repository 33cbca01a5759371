// The figures at one setting: each response's moments and share out of specification, and the
// goal and limits of _goal.py. A figure is a value and the error that the page itself may add.

const MOMENT_ERROR = 0.01; // of an sd; the interpolation and the nodes stay within this

class Figures {
  constructor(model, setting) {
    const { moments, shares } = model.rules,
      values = model.valuesAt(moments, setting);
    const [deviations] = deviationsAlong(model, [setting], []);
    this.model = model;
    this.setting = setting;
    this.moments = model.responses.map(({ offsets }, response) =>
      momentsOf(model, moments, values, deviations, response, [...offsets.keys()]),
    );
    this.known = shares === moments ? values : null;
    this.points = new Map();
  }

  // Return one point of a response on the nodes for shares. They are kept, as limits share them.
  atNodes(response, point) {
    const key = `${response} ${point}`;
    this.known ??= this.model.valuesAt(this.model.rules.shares, this.setting);
    if (!this.points.has(key))
      this.points.set(key, pointAt(this.model, this.known, response, point));
    return this.points.get(key);
  }

  // Return the share of parts that break any of these limits. With `tightening`, each is moved
  // inwards by so many halves of the 90% interval of the response's mean.
  share(limits, tightening = 0) {
    const weights = this.model.rules.shares.weights,
      isOut = new Float64Array(weights.length);
    for (const { response, lower, upper } of limits) {
      this.moments[response].forEach(({ half }, point) => {
        const least = lower[point] + tightening * half,
          most = upper[point] - tightening * half;
        if (least === -Infinity && most === Infinity) return;
        const values = this.atNodes(response, point);
        for (let n = 0; n < values.length; n++)
          if (values[n] < least || values[n] > most) isOut[n] = 1;
      });
    }
    return this.shareOf(isOut);
  }

  // The error is twice the standard error of importance sampling, which Sobol points beat.
  shareOf(isOut) {
    const weights = this.model.rules.shares.weights;
    const value = Math.min(dot(weights, 0, isOut, 0, weights.length), 1);
    if (this.model.isExact) return { value, error: 0 };
    let variance = 0;
    for (let n = 0; n < weights.length; n++) variance += (weights[n] * (isOut[n] - value)) ** 2;
    return { value, error: 2 * Math.sqrt(variance) + this.model.leastShare };
  }

  // Return a quantile, or the mean beyond it on a `side`. The error follows from that of a share.
  tail({ response, points, q, side }) {
    const values = this.atNodes(response, points[0]),
      weights = this.model.rules.shares.weights;
    const order = [...values.keys()].sort((a, b) => values[a] - values[b]);
    const quantile = (level) => {
      let mass = 0;
      return values[order.find((n) => (mass += weights[n]) >= level - 1e-12) ?? order.at(-1)];
    };
    const value = quantile(q),
      { error } = this.shareOf(values.map((each) => each > value));
    const excess = values.reduce(
      (sum, x, n) => sum + weights[n] * Math.max(side * (x - value), 0),
      0,
    );
    return {
      value: value + (side * excess) / (side < 0 ? q : 1 - q),
      error: (quantile(q + error) - quantile(q - error)) / 2,
    };
  }

  // Return the value of a row of the goal.
  of(row) {
    if (row.kind === "share") return this.share(row.limits);
    if (row.kind === "tail") return this.tail(row);
    if (row.kind === "cost") return { value: row.function(this.setting), error: row.table.error };
    // The error is what a wrong sd would do.
    const value = this.ofMoments(row, ({ mean, sd }) => [mean, sd]);
    const other = this.ofMoments(row, ({ mean, sd }) => [mean, (1 + MOMENT_ERROR) * sd]);
    const sd = this.moments[row.response][row.points[0]].sd;
    return {
      value,
      error: Math.abs(other - value) || (row.kind === "mean" ? MOMENT_ERROR * sd : 0),
    };
  }

  // Return a row's formula at the mean and sd that `pick` gives, averaged over a curve's points.
  ofMoments(row, pick) {
    const term = (point, i) =>
      FORMULAS[row.kind](row, ...pick(this.moments[row.response][point]), i);
    return row.points.reduce((sum, point, i) => sum + term(point, i), 0) / row.points.length;
  }

  // Return some values that a row could have, were the model off by the ± of its mean. The page
  // has no interval of an sd, so that is taken to be as uncertain as the mean.
  alternatives(row, value) {
    if (row.kind === "cost") return [value];
    return [-1, 1].flatMap((side) => {
      if (row.kind === "share") {
        const unsure = Math.max(...row.limits.map((x) => this.moments[x.response][0].unsure));
        return clipped(this.share(row.limits, side).value + side * unsure, 0, 1);
      }
      if (row.kind === "tail") return value + side * this.moments[row.response][row.points[0]].half;
      return [
        this.ofMoments(row, ({ mean, sd, half }) => [mean + side * half, sd]),
        this.ofMoments(row, ({ mean, sd, half }) => [mean, Math.max(sd + side * half, 0)]),
      ];
    });
  }
}

const FORMULAS = {
  mean: ({ k }, mean, sd) => mean + k * sd,
  variance: (_, mean, sd) => sd ** 2,
  meanSquare: ({ targets }, mean, sd, i) => (mean - targets[i]) ** 2 + sd ** 2,
  signalToNoise: (_, mean, sd) => 10 * Math.log10(mean ** 2 / sd ** 2),
  cpk: ({ ends: [lower, upper] }, mean, sd) =>
    Math.min(mean - (lower ?? -Infinity), (upper ?? Infinity) - mean) / (3 * sd),
};

// Return a class and a text for how a figure stands to a row's limits.
function verdict(row, { value, error }, alternatives, isUnknown) {
  const limits = [row.lower, row.upper].filter((each) => each != null);
  if (!limits.length || Number.isNaN(value)) return ["", ""];
  const marginOf = (x) => Math.min(x - (row.lower ?? -Infinity), (row.upper ?? Infinity) - x);
  const margin = marginOf(value);
  if (isUnknown || alternatives.some((each) => Math.sign(margin || 1) * marginOf(each) < -error))
    return ["unsure", "model unsure"];
  if (Math.abs(margin) < error) {
    if (row.kind !== "share" || Math.min(...limits) > error) return ["unsure", "at the limit"];
    // The nodes do not resolve such a limit. But were it kept, ten times it would seldom be counted.
    return value > 10 * (row.upper ?? Infinity)
      ? ["bad", "likely broken"]
      : ["unsure", "too rare to tell"];
  }
  if (margin < 0) return ["bad", "broken"];
  // The page does not know the confidence with which it holds.
  return row.hasConfidence && row.kind !== "cost"
    ? ["unsure", "predicted to hold"]
    : ["good", "holds"];
}
