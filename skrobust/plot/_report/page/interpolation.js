// Piecewise Lagrange interpolation, as in _lookups.py, and the tables of _lookups.py.

const SMOOTH = 6,
  LINEAR = 2; // knots in each piece

function bytesOf(text) {
  const characters = atob(text),
    bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return bytes;
}

function unpack(text) {
  return new Float64Array(bytesOf(text).buffer);
}

// Write the weights of the knots about x, and return the place of the first of those knots.
// Any of the `order` weights that a short list of knots leaves over is zero.
function lagrange(knots, x, weights, order = SMOOTH) {
  const count = Math.min(order, knots.length);
  let low = 0,
    high = knots.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (knots[middle] <= x) low = middle + 1;
    else high = middle;
  }
  const first = Math.max(0, Math.min(low - (count >> 1), knots.length - count));
  for (let i = 0; i < order; i++) {
    let above = i < count ? 1 : 0,
      below = 1;
    for (let j = 0; j < count && i < count; j++) {
      if (j === i) continue;
      above *= x - knots[first + j];
      below *= knots[first + i] - knots[first + j];
    }
    weights[i] = above / below;
  }
  return first;
}

// Return a tabulated function of the setting. A region gives 1 inside, 0 outside, and anything
// between where the table cannot tell.
function lookup(table) {
  const knots = table.knots.map(unpack),
    order = table.bits ? LINEAR : SMOOTH;
  const data = table.bits ? bytesOf(table.bits) : unpack(table.values);
  const valueAt = table.bits ? (i) => (data[i >> 3] >> (i & 7)) & 1 : (i) => data[i];
  const weights = knots.map(() => new Float64Array(order));
  return (setting) => {
    const firsts = knots.map((own, axis) =>
      lagrange(own, setting[table.controls[axis]], weights[axis], order),
    );
    const sum = (axis, place) => {
      if (axis === knots.length) return valueAt(place);
      let total = 0;
      for (let i = 0; i < order; i++) {
        const weight = weights[axis][i];
        if (weight) total += weight * sum(axis + 1, place * knots[axis].length + firsts[axis] + i);
      }
      return total;
    };
    return sum(0, 0);
  };
}
