// The responses, from the values of the model's parts at the noise nodes.

// Return the mean, the sd, and half the 90% interval of the mean, at some points of a response.
// Each also has its bounds, and the share of the noise whose regime is unsure.
function momentsOf(model, rule, values, deviations, response, points) {
  const { parts, offsets, loadings, bounds } = model.responses[response],
    { weights } = rule;
  const meanOf = (own) => dot(weights, 0, own, 0, own.length);
  const count = parts.length,
    means = Float64Array.from(parts, (p) => meanOf(values[p]));
  // By the delta method, with the mean slope of the output warp.
  const halfOf = (p) => {
    const { offset, slope, rate } = model.parts[p].decoding,
      mean = meanOf(values[p]);
    const error = deviations[p] * growthAt(model.parts[p], mean);
    return model.parts[p].halfWidth * error * (slope + rate * (mean - offset));
  };
  const joinedAt = (p) => model.joined[p - model.parts.length];
  const piecesOf = (p) => joinedAt(p)?.members.flatMap(piecesOf) ?? [p];
  // One that is joined moves by the most that each of its pieces can move it.
  const halves = Float64Array.from(parts, (p, k) => {
    if (!joinedAt(p)) return halfOf(p);
    const change = (piece, by) => {
      const moved = values.map((own, q) => (q === piece ? own.map((x) => x + by) : own));
      return Math.abs(meanOf(model.withJoined(moved)[p]) - means[k]);
    };
    const worst = (piece) => Math.max(change(piece, halfOf(piece)), change(piece, -halfOf(piece)));
    return Math.hypot(...piecesOf(p).map(worst));
  });
  const [margin, lower] = joinedAt(parts[0])?.members ?? [],
    reach = lower === undefined ? 0 : halfOf(margin);
  const unsure = reach && meanOf(values[margin].map((x) => Math.abs(x) < reach));
  const centred = parts.map((p, k) => values[p].map((x, n) => rule.roots[n] * (x - means[k])));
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
    const [least, most] = bounds.subarray(2 * point),
      mean = clipped(offsets[point] + dot(means, 0, loadings, point * count, count), least, most);
    const sd = Math.sqrt(Math.max(variance, 0));
    return { mean, sd, half: Math.sqrt(square), least, most, unsure };
  });
}

// Return by how much a part's errors grow where it has this value, as `LatentProcess.growth` does.
function growthAt({ decoding: { offset, slope, rate }, growth: [centre, growthRate] }, value) {
  const linear = slope ? (value - offset) / slope : 0;
  const latent = rate ? Math.log(Math.max(1 + rate * linear, 1e-12)) / rate : linear;
  return Math.sqrt(1 + growthRate * (latent - centre) ** 2);
}

// Return one point of a response at the nodes.
function pointAt(model, values, response, point) {
  const { parts, offsets, loadings, bounds } = model.responses[response];
  const result = new Float64Array(values[0].length).fill(offsets[point]);
  parts.forEach((p, k) => {
    const loading = loadings[point * parts.length + k],
      own = values[p];
    for (let n = 0; n < own.length; n++) result[n] += loading * own[n];
  });
  return result.map((x) => clipped(x, bounds[2 * point], bounds[2 * point + 1]));
}
