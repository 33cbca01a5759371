// The responses, from the values of the model's parts at the noise nodes.

// Return the mean, the sd, and half the 90% interval of the mean, at some points of a response.
function momentsOf(model, rule, values, deviations, response, points) {
  const { parts, offsets, loadings } = model.responses[response],
    { weights } = rule;
  const count = parts.length,
    means = new Float64Array(count),
    halves = new Float64Array(count);
  const centred = parts.map((p, k) => {
    const { offset, slope, rate } = model.parts[p].decoding,
      own = values[p].slice();
    const mean = dot(weights, 0, own, 0, own.length);
    for (let n = 0; n < own.length; n++) own[n] = rule.roots[n] * (own[n] - mean);
    means[k] = mean;
    // By the delta method, with the mean slope of the output warp.
    const error = deviations[p] * growthAt(model.parts[p], mean);
    halves[k] = model.parts[p].halfWidth * error * (slope + rate * (mean - offset));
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
    return { mean, sd: Math.sqrt(Math.max(variance, 0)), half: Math.sqrt(square) };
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
  const { parts, offsets, loadings } = model.responses[response];
  const result = new Float64Array(values[0].length).fill(offsets[point]);
  parts.forEach((p, k) => {
    const loading = loadings[point * parts.length + k],
      own = values[p];
    for (let n = 0; n < own.length; n++) result[n] += loading * own[n];
  });
  return result;
}
