// The fitted model, from the tables of _model.py.
//
// A part is one Gaussian process. At a run, its value is the sum over its columns of the
// coefficients times one interpolated row from each factor's table. A response is a linear
// combination of parts: a number has one, and a long curve has its principal components.

const MOST_INFLATION = 3; // a greater ratio is of two roundings, where the model is all but exact
const MOST_KEPT_NODES = 8192; // in the stencils of one control on one rule: a sweep's, and more

class Model {
  constructor(record) {
    this.knots = record.knots.map(unpack);
    this.controls = record.controls; // the place of each among the factors
    this.errors = record.errors;
    this.isExact = record.isExact;
    this.parts = record.parts.map((part) => ({
      ...part,
      coefficients: unpack(part.coefficients),
      cholesky: unpack(part.cholesky),
      tables: part.tables.map(unpack),
      amongKnots: part.amongKnots.map(unpack),
      overNoise: { withRuns: unpack(part.noiseWithRuns), priors: unpack(part.noisePriors) },
    }));
    this.responses = record.responses.map((each) => ({
      parts: each.parts,
      offsets: unpack(each.offsets),
      loadings: unpack(each.loadings),
      inflations: unpack(each.offsets).fill(1),
    }));
    this.weights = new Float64Array(SMOOTH);
    this.active = null; // the control that the reader is moving
    const rule = (name) => this.ruleOf(record.rules[name], record.noises);
    this.rules = { shares: rule("shares"), curves: rule("curves") };
    this.rules.moments = record.rules.moments ? rule("moments") : this.rules.shares;
  }

  // The noise is the same at every setting, so its rows are multiplied in once.
  ruleOf(record, noises) {
    const weights = unpack(record.weights),
      nodes = record.nodes.map(unpack);
    const products = this.parts.map((part) => {
      const width = part.coefficients.length,
        product = new Float64Array(weights.length * width);
      for (let n = 0; n < weights.length; n++) {
        product.set(part.coefficients, n * width);
        noises.forEach((factor, axis) => {
          const first = lagrange(this.knots[factor], nodes[axis][n], this.weights);
          multiplyByRow(product, n * width, width, part.tables[factor], first, this.weights);
        });
      }
      return product;
    });
    const errors = this.controls.map(() => null);
    this.errors.forEach((each, axis) => {
      errors[each.control] = { values: nodes[noises.length + axis], isRelative: each.isRelative };
    });
    const scatter = this.parts.map((_, p) => record.scatter[p] && unpack(record.scatter[p]));
    const stencils = this.controls.map(() => new Map());
    return {
      weights,
      roots: weights.map(Math.sqrt),
      products,
      errors,
      scatter,
      stencils,
      kept: new Map(),
    };
  }

  // Return the interpolation of a control that is set to x: one for each node if it has an error.
  // `averaged` has the weights of all the knots, averaged over those nodes.
  stencil(rule, control, x) {
    const kept = rule.stencils[control];
    if (kept.has(x)) return kept.get(x);
    const error = rule.errors[control],
      knots = this.knots[this.controls[control]];
    const count = error ? error.values.length : 1,
      averaged = new Float64Array(knots.length + SMOOTH);
    const firsts = new Int32Array(count),
      weights = new Float64Array(SMOOTH * count);
    for (let n = 0; n < count; n++) {
      const e = error ? error.values[n] : 0,
        mass = error ? rule.weights[n] : 1;
      firsts[n] = lagrange(knots, error?.isRelative ? x * (1 + e) : x + e, this.weights);
      for (let i = 0; i < SMOOTH; i++) {
        weights[SMOOTH * n + i] = this.weights[i];
        averaged[firsts[n] + i] += mass * this.weights[i];
      }
    }
    if (kept.size * rule.weights.length > MOST_KEPT_NODES) kept.clear();
    kept.set(x, { control, x, firsts, weights, averaged, hasError: Boolean(error) });
    return kept.get(x);
  }

  // Return the stencils of a setting's controls, but for those that are `moving`.
  stencilsAt(rule, setting, moving = []) {
    return setting
      .map((x, control) => this.stencil(rule, control, x))
      .filter((each) => !moving.includes(each.control));
  }

  // Multiply a part's row, which begins at `start`, by the tables of some controls at the node n.
  multiply(rows, start, part, stencils, n) {
    const width = part.coefficients.length;
    for (const { control, firsts, weights } of stencils) {
      for (let i = 0; i < SMOOTH; i++) this.weights[i] = weights[SMOOTH * n + i];
      multiplyByRow(
        rows,
        start,
        width,
        part.tables[this.controls[control]],
        firsts[n],
        this.weights,
      );
    }
    return rows;
  }

  // Return what `make` gives. It is kept in a slot for as long as some controls stand still, and
  // the reader moves the same one.
  kept(rule, slot, stencils, make) {
    const key = String(stencils.map((each) => each.x));
    if (rule.kept.get(slot)?.key !== key) rule.kept.set(slot, { key, value: make() });
    return rule.kept.get(slot).value;
  }

  setActive(control) {
    if (control !== this.active) Object.values(this.rules).forEach((rule) => rule.kept.clear());
    this.active = control;
  }

  // Return a part's row at every node, as the product over the noise and over these controls, in
  // two factors: `rows` for all that varies with the node, and `shared` for the rest.
  rowsOf(rule, p, stencils) {
    const part = this.parts[p],
      width = part.coefficients.length;
    const withErrors = (start, some) => {
      const rows = some.length ? start.slice() : start;
      for (let n = 0; some.length && n < rule.weights.length; n++)
        this.multiply(rows, n * width, part, some, n);
      return rows;
    };
    const erring = stencils.filter((each) => each.hasError);
    const still = erring.filter((each) => each.control !== this.active);
    const slot = `rows of ${p} for ${still.map((each) => each.control)}`;
    const settled = this.kept(rule, slot, still, () => withErrors(rule.products[p], still));
    const exact = stencils.filter((each) => !each.hasError);
    return {
      rows: withErrors(
        settled,
        erring.filter((each) => each.control === this.active),
      ),
      shared: this.multiply(new Float64Array(width).fill(1), 0, part, exact, 0),
    };
  }

  // Return the dot products of those rows with some `vectors`, as nodes by vectors.
  project(rule, p, stencils, vectors) {
    const { rows, shared } = this.rowsOf(rule, p, stencils),
      scaled = timesEachRow(shared, vectors);
    const width = shared.length,
      count = vectors.length / width;
    const result = new Float64Array(rule.weights.length * count);
    for (let n = 0; n < rule.weights.length; n++) {
      for (let k = 0; k < count; k++)
        result[n * count + k] = dot(rows, n * width, scaled, k * width, width);
    }
    return result;
  }

  // Return each part's values at the nodes, at one setting.
  valuesAt(rule, setting) {
    const stencils = this.stencilsAt(rule, setting),
      active = stencils[this.active];
    return this.decoded(
      rule,
      this.parts.map((part, p) =>
        active?.hasError
          ? this.alongActive(
              rule,
              p,
              stencils.filter((each) => each !== active),
              active,
            )
          : this.project(rule, p, stencils, new Float64Array(part.coefficients.length).fill(1)),
      ),
    );
  }

  // Interpolation is linear, so it can as well be done after the sum over the runs. In a drag, the
  // sums at a node's knots are then mostly known from the last step.
  alongActive(rule, p, others, { control, firsts, weights }) {
    const { rows, table, sums } = this.kept(rule, `sums of ${p}`, others, () => {
      const { rows, shared } = this.rowsOf(rule, p, others);
      const table = timesEachRow(shared, this.parts[p].tables[this.controls[control]]);
      return {
        rows,
        table,
        sums: new Float64Array((firsts.length * table.length) / shared.length).fill(NaN),
      };
    });
    const values = new Float64Array(firsts.length);
    const width = rows.length / firsts.length,
      nKnots = sums.length / firsts.length;
    for (let n = 0; n < values.length; n++) {
      for (let k = firsts[n], at = n * nKnots + k; k < firsts[n] + SMOOTH; k++, at++) {
        if (Number.isNaN(sums[at])) sums[at] = dot(rows, n * width, table, k * width, width);
      }
      values[n] = dot(weights, SMOOTH * n, sums, n * nKnots + firsts[n], SMOOTH);
    }
    return values;
  }

  // Return the same for several settings, which differ only in the `moving` controls. Of those,
  // only a lone one can have an error, as the parts of a mixture have none.
  valuesAlong(rule, settings, moving) {
    const held = this.stencilsAt(rule, settings[0], moving),
      nNodes = rule.weights.length;
    const moved = settings.map((x) =>
      moving.map((control) => this.stencil(rule, control, x[control])),
    );
    const byPart = this.parts.map((part, p) => {
      const width = part.coefficients.length;
      if (moving.length > 1) {
        const vectors = new Float64Array(settings.length * width).fill(1);
        moved.forEach((own, s) => this.multiply(vectors, s * width, part, own, 0));
        const table = this.project(rule, p, held, vectors);
        return moved.map((_, s) => rule.weights.map((_, n) => table[n * settings.length + s]));
      }
      // Here too, the sums over the runs come before the interpolation.
      const atKnots = this.project(rule, p, held, part.tables[this.controls[moving[0]]]);
      const nKnots = atKnots.length / nNodes,
        order = Math.min(SMOOTH, nKnots);
      return moved.map(([{ firsts, weights, hasError }]) => {
        const values = new Float64Array(nNodes);
        for (let n = 0; n < nNodes; n++) {
          const at = hasError ? n : 0;
          values[n] = dot(weights, SMOOTH * at, atKnots, n * nKnots + firsts[at], order);
        }
        return values;
      });
    });
    return settings.map((_, s) =>
      this.decoded(
        rule,
        byPart.map((own) => own[s]),
      ),
    );
  }

  // Turn the processes' values into the responses' units, and add any scatter.
  decoded(rule, latents) {
    const smooth = latents.map((values, p) => {
      const { offset, slope, rate } = this.parts[p].decoding;
      for (let n = 0; n < values.length; n++) {
        const v = values[n];
        values[n] = offset + slope * (rate ? Math.expm1(Math.min(rate * v, 100)) / rate : v);
      }
      return values;
    });
    return smooth.map((values, p) => {
      const { scatter, decoding } = this.parts[p];
      if (!scatter) return values;
      return values.map((value, n) => {
        const step = Math.exp(smooth[scatter.logVariance][n] / 2) * rule.scatter[p][n];
        return scatter.isOfProcess ? moved(decoding, value, step) : value + step;
      });
    });
  }

  // Return the posterior standard deviation of each process's mean over the noise, at settings
  // that differ only in the `moving` controls.
  //
  // That mean is linear in the process, so its variance is k0 - |L^-1 k|^2. Here k has its prior
  // covariances with the runs, and k0 is its prior variance. Both are products over the controls.
  deviations(settings, moving) {
    const rule = this.rules.curves,
      held = this.stencilsAt(rule, settings[0], moving);
    const starts = this.parts.map((part) => this.covariances(part, part.overNoise, held));
    return settings.map((setting) => {
      const moved = moving.map((control) => this.stencil(rule, control, setting[control]));
      return this.parts.map((part, p) =>
        posteriorDeviation(part.cholesky, this.covariances(part, starts[p], moved)),
      );
    });
  }

  // Return k and k0 for each term of the kernel, with these controls multiplied in.
  covariances(part, start, stencils) {
    const withRuns = start.withRuns.slice(),
      priors = start.priors.slice(),
      width = withRuns.length;
    for (const { control, averaged } of stencils) {
      const table = part.tables[this.controls[control]],
        nKnots = table.length / width;
      const row = new Float64Array(width),
        sums = new Float64Array(priors.length);
      for (let k = 0; k < nKnots; k++) {
        const weight = averaged[k];
        if (!weight) continue;
        for (let r = 0; r < width; r++) row[r] += weight * table[k * width + r];
        for (let term = 0; term < sums.length; term++) {
          const at = (term * nKnots + k) * nKnots;
          sums[term] += weight * dot(averaged, 0, part.amongKnots[control], at, nKnots);
        }
      }
      for (let r = 0; r < width; r++) withRuns[r] *= row[r];
      for (let term = 0; term < sums.length; term++) priors[term] *= sums[term];
    }
    return { withRuns, priors };
  }

  // Return the mean, the sd, and half the 90% interval of the mean, at some points of a response.
  summary(rule, values, deviations, response, points) {
    const { parts, offsets, loadings, inflations } = this.responses[response],
      { weights } = rule;
    const count = parts.length,
      means = new Float64Array(count),
      halves = new Float64Array(count);
    const centred = parts.map((p, k) => {
      const { offset, slope, rate } = this.parts[p].decoding,
        own = values[p].slice();
      const mean = dot(weights, 0, own, 0, own.length);
      for (let n = 0; n < own.length; n++) own[n] = rule.roots[n] * (own[n] - mean);
      means[k] = mean;
      // By the delta method, with the mean slope of the output warp.
      halves[k] = this.parts[p].halfWidth * deviations[p] * (slope + rate * (mean - offset));
      return own;
    });
    const covariances = new Float64Array(count * count);
    centred.forEach((own, k) => {
      for (let j = 0; j <= k; j++) {
        covariances[k * count + j] = covariances[j * count + k] = dot(
          own,
          0,
          centred[j],
          0,
          own.length,
        );
      }
    });
    return points.map((point) => {
      let variance = 0,
        square = 0;
      for (let k = 0, at = point * count; k < count; k++) {
        variance += loadings[at + k] * dot(covariances, k * count, loadings, at, count);
        square += (loadings[at + k] * halves[k]) ** 2;
      }
      const mean = offsets[point] + dot(means, 0, loadings, point * count, count);
      return {
        mean,
        sd: Math.sqrt(Math.max(variance, 0)),
        half: inflations[point] * Math.sqrt(square),
      };
    });
  }

  // The intervals leave out the uncertainty of the hyperparameters, which only Python can sample.
  // So each is widened by the factor that makes it Python's own at one setting.
  calibrate(setting, halvesByResponse) {
    const rule = this.rules.curves,
      values = this.valuesAt(rule, setting);
    const [deviations] = this.deviations([setting], []);
    halvesByResponse.forEach((halves, response) => {
      this.summary(rule, values, deviations, response, [...halves.keys()]).forEach(
        ({ half }, point) => {
          const ratio = halves[point] / half || 1;
          this.responses[response].inflations[point] = Math.min(Math.max(ratio, 1), MOST_INFLATION);
        },
      );
    });
  }

  // Return one point of a response at the nodes.
  pointAt(values, response, point) {
    const { parts, offsets, loadings } = this.responses[response];
    const result = new Float64Array(values[0].length).fill(offsets[point]);
    parts.forEach((p, k) => {
      const loading = loadings[point * parts.length + k],
        own = values[p];
      for (let n = 0; n < own.length; n++) result[n] += loading * own[n];
    });
    return result;
  }
}

function posteriorDeviation(cholesky, { withRuns, priors }) {
  const count = withRuns.length / priors.length,
    solved = new Float64Array(count);
  let variance = priors.reduce((a, b) => a + b);
  for (let i = 0, row = 0; i < count; row += ++i) {
    // forward substitution; L is packed by rows
    let sum = -dot(cholesky, row, solved, 0, i);
    for (let at = i; at < withRuns.length; at += count) sum += withRuns[at];
    solved[i] = sum / cholesky[row + i];
    variance -= solved[i] ** 2;
  }
  return Math.sqrt(Math.max(variance, 0));
}

// Return the response once its process has moved by a step, as Process.moved does.
function moved({ offset, slope, rate, farthest }, value, step) {
  if (!rate) return value + step * Math.abs(slope);
  const asymptote = offset - slope / rate,
    height = value - asymptote;
  const knot = Math.log(Math.max(farthest / (Math.abs(height) + 1e-12 * farthest), 1));
  const excess = Math.max(rate * step - knot, 0);
  return asymptote + height * Math.exp(rate * step - excess) * (1 + excess + excess ** 2 / 2);
}
