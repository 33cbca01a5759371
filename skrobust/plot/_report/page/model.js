// The fitted model, from the tables of _model.py.
//
// A part is one Gaussian process. At a run, its value is the sum over its columns of the
// coefficients times one interpolated row from each factor's table. A response is a linear
// combination of parts: a number has one, and a long curve has its principal components. A clipped
// response, or one in two regimes, is first joined from its parts, and then counts as one more.

const MOST_KEPT_NODES = 8192; // in the stencils of one control on one rule: a sweep's, and more

class Model {
  constructor(record) {
    this.knots = record.knots.map(unpack);
    this.controls = record.controls; // the place of each among the factors
    this.errors = record.errors;
    this.isExact = record.isExact;
    this.leastShare = record.leastShare;
    this.parts = record.parts.map((part) => ({
      ...part,
      coefficients: unpack(part.coefficients),
      cholesky: unpack(part.cholesky),
      trendVariances: unpack(part.trendVariances),
      trendWithRuns: unpack(part.trendWithRuns),
      tables: part.tables.map(unpack),
      amongKnots: part.amongKnots.map(unpack),
      overNoise: { withRuns: unpack(part.noiseWithRuns), priors: unpack(part.noisePriors) },
    }));
    this.responses = record.responses.map((each) => ({
      parts: each.parts,
      offsets: unpack(each.offsets),
      loadings: unpack(each.loadings),
      bounds: unpack(each.bounds),
    }));
    this.joined = record.joined.map((each) => ({ ...each, bounds: unpack(each.bounds) }));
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
    const parts = smooth.map((values, p) => {
      const { scatter, decoding } = this.parts[p];
      if (!scatter) return values;
      return values.map((value, n) => {
        const step = Math.exp(smooth[scatter.logVariance][n] / 2) * rule.scatter[p][n];
        return scatter.isOfProcess ? moved(decoding, value, step) : value + step;
      });
    });
    return this.withJoined(parts);
  }

  // Return the parts' values, followed by those that are made of them: a constant has no member, a
  // clipped response one, and two regimes have a margin and then each side.
  withJoined(parts) {
    const values = parts.slice(0, this.parts.length);
    for (const { members, bounds } of this.joined) {
      const [first, lower, upper] = members.map((p) => values[p]);
      const at = (n) => (upper ? (first[n] > 0 ? upper : lower)[n] : (first?.[n] ?? 0));
      values.push(values[0].map((_, n) => clipped(at(n), ...bounds)));
    }
    return values;
  }
}

function clipped(value, least, most) {
  return Math.min(Math.max(value, least), most);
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
