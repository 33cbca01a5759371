// The model's uncertainty about each part's mean over the noise.

// Return the posterior standard deviation of each process's mean over the noise, at settings
// that differ only in the `moving` controls.
//
// That mean is linear in the process, so its variance is k0 - |L^-1 k|^2. Here k has its prior
// covariances with the runs, and k0 is its prior variance. Both are products over the controls.
function deviationsAlong(model, settings, moving) {
  const rule = model.rules.curves,
    held = model.stencilsAt(rule, settings[0], moving);
  const starts = model.parts.map((part) => covariances(model, part, part.overNoise, held));
  return settings.map((setting) => {
    const moved = moving.map((control) => model.stencil(rule, control, setting[control]));
    return model.parts.map((part, p) =>
      posteriorDeviation(part, covariances(model, part, starts[p], moved)),
    );
  });
}

// Return k and k0 for each term of the kernel, with these controls multiplied in.
function covariances(model, part, start, stencils) {
  const withRuns = start.withRuns.slice(),
    priors = start.priors.slice(),
    width = withRuns.length;
  for (const { control, averaged } of stencils) {
    const table = part.tables[model.controls[control]],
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

// The last entries of `withRuns` are the means of any trend's terms, which add to both k and k0.
function posteriorDeviation({ cholesky, trendVariances, trendWithRuns }, { withRuns, priors }) {
  const nTrend = trendVariances.length,
    width = withRuns.length - nTrend;
  const count = width / priors.length,
    solved = new Float64Array(count);
  let variance = priors.reduce((a, b) => a + b);
  trendVariances.forEach((each, term) => (variance += each * withRuns[width + term] ** 2));
  for (let i = 0, row = 0; i < count; row += ++i) {
    // forward substitution; L is packed by rows
    let sum = dot(trendWithRuns, i * nTrend, withRuns, width, nTrend);
    sum -= dot(cholesky, row, solved, 0, i);
    for (let at = i; at < width; at += count) sum += withRuns[at];
    solved[i] = sum / cholesky[row + i];
    variance -= solved[i] ** 2;
  }
  return Math.sqrt(Math.max(variance, 0));
}
