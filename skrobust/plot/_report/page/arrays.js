// The inner loops, on flat arrays. A table is held row after row.

// Multiply `width` elements of a product, from `start`, by the interpolated row of a table.
function multiplyByRow(product, start, width, table, first, weights) {
  if (table.length < SMOOTH * width) {
    // it has fewer knots than a piece
    const count = table.length / width;
    for (let r = 0; r < width; r++) {
      let sum = 0;
      for (let i = 0; i < count; i++) sum += weights[i] * table[i * width + r];
      product[start + r] *= sum;
    }
    return;
  }
  // Most of a redraw is spent here, so the loop over the six knots is written out.
  const w0 = weights[0],
    w1 = weights[1],
    w2 = weights[2];
  const w3 = weights[3],
    w4 = weights[4],
    w5 = weights[5];
  for (let r = 0, at = first * width; r < width; r++, at++) {
    product[start + r] *=
      w0 * table[at] +
      w1 * table[at + width] +
      w2 * table[at + 2 * width] +
      w3 * table[at + 3 * width] +
      w4 * table[at + 4 * width] +
      w5 * table[at + 5 * width];
  }
}

// Four sums at once let the processor overlap its additions. Both arrays are Float64Arrays.
function dot(a, startA, b, startB, length) {
  let s0 = 0,
    s1 = 0,
    s2 = 0,
    s3 = 0,
    i = startA,
    j = startB;
  for (const end = startA + length - 3; i < end; i += 4, j += 4) {
    s0 += a[i] * b[j];
    s1 += a[i + 1] * b[j + 1];
    s2 += a[i + 2] * b[j + 2];
    s3 += a[i + 3] * b[j + 3];
  }
  for (; i < startA + length; i++, j++) s0 += a[i] * b[j];
  return s0 + s1 + s2 + s3;
}

// Return a copy of a table, with each of its rows multiplied by a vector.
function timesEachRow(vector, table) {
  const result = table.slice();
  for (let at = 0; at < result.length; at += vector.length) {
    for (let r = 0; r < vector.length; r++) result[at + r] *= vector[r];
  }
  return result;
}
