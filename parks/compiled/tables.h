/* Interpolation in tables that are evenly spaced in the logarithms of their arguments.
 *
 * The including file defines TARGET and NAME(x). A first loop over a few points finds their places
 * in the table, in vectors, and a second one looks them up.
 */

/* Return ln x to 1e-15 for a positive x, with no branch and no call, so that loops vectorise. */
INLINE TARGET double NAME(logarithm)(double x) {
    uint64_t bits;
    double exponent, mantissa;
    memcpy(&bits, &x, 8);
    bits += 0x3ff0000000000000 - 0x3fe6a09e00000000; /* the mantissa will lie around 1 */
    const uint64_t high = bits >> 52 | 0x4330000000000000, low = (bits << 12 >> 12) + 0x3fe6a09e00000000;
    memcpy(&exponent, &high, 8), memcpy(&mantissa, &low, 8);
    const double s = (mantissa - 1) / (mantissa + 1), square = s * s;
    double series = 0;
    EACH(k, 9, 9) series = series * square + 2. / (17 - 2 * k);
    return (exponent - (0x1p52 + 1023)) * 0.6931471805599453 + s * series;
}

/* Write the places of (x + shift)^power in units of the spacing, kept between `low` and `high`. */
INLINE TARGET void NAME(places)(LogAxis axis, const double *x, double shift, double power, double low,
                                double high, ptrdiff_t count, double *restrict places) {
    /* Three loops, and whole vectors, since compilers would not vectorise them as one. */
    const ptrdiff_t whole = (count + 7) & -8;
    for (ptrdiff_t k = 0; k < count; k++) places[k] = x[k] + shift > 1e-300 ? x[k] + shift : 1e-300;
    for (ptrdiff_t k = count; k < whole; k++) places[k] = 1;
    for (ptrdiff_t k = 0; k < whole; k++) places[k] = (power * NAME(logarithm)(places[k]) - axis.first) * axis.per_log;
    for (ptrdiff_t k = 0; k < whole; k++) {
        const double above = places[k] > low ? places[k] : low;
        places[k] = LEAST(above, high);
    }
}

/* Add cubics (intervals, functions, powers from the highest) at (x + shift)^power to `values`,
 * which has a row for each function. */
static TARGET void NAME(add_cubics)(LogAxis axis, const double *cubics, const double *x, double shift,
                                    double power, const Rows *values) {
    for (ptrdiff_t start = 0; start < values->length; start += POINTS_AT_ONCE) {
        const ptrdiff_t count = LEAST(POINTS_AT_ONCE, values->length - start);
        double places[POINTS_AT_ONCE];
        NAME(places)(axis, x + start, shift, power, 0, axis.size - 1 - 1e-11, count, places);
        for (ptrdiff_t k = 0; k < count; k++) {
            const ptrdiff_t interval = (ptrdiff_t)places[k];
            const double t = x[start + k] == x[start + k] ? places[k] - interval : x[start + k];
            const double *c = cubics + 4 * values->count * interval;
            double *value = (double *)values->data + start + k;
            for (ptrdiff_t f = values->count; f; f--, c += 4, value += values->stride)
                *value += ((c[0] * t + c[1]) * t + c[2]) * t + c[3];
        }
    }
}

/* Write Lagrange's weights of the six nodes around each x, and the first of those nodes. */
INLINE TARGET void NAME(lagrange)(LogAxis axis, const double *x, ptrdiff_t count,
                                  double (*restrict weights)[POINTS_AT_ONCE], int *restrict firsts) {
    double places[POINTS_AT_ONCE];
    NAME(places)(axis, x, 0, 1, 2, axis.size - 4, count, places);
    for (ptrdiff_t k = 0; k < count; k++) {
        const double place = places[k], t = place - (int)place;
        const double low = (t + 2) * (t + 1), middle = t * (t - 1), high = (t - 2) * (t - 3);
        weights[0][k] = (t + 1) * middle * high * (-1. / 120);
        weights[1][k] = (t + 2) * middle * high * (1. / 24);
        weights[2][k] = low * (t - 1) * high * (-1. / 12);
        weights[3][k] = low * t * high * (1. / 12);
        weights[4][k] = low * middle * (t - 3) * (-1. / 24);
        weights[5][k] = low * middle * (t - 2) * (1. / 120);
        firsts[k] = (int)place - 2;
    }
}

/* Evaluate a GGA from its `table` (nodes, nodes, 4), as `GgaTable` in tables.py says. */
static TARGET void NAME(gga)(const LogAxis *axes, const double *table, double faint, double least,
                             const double *density, const Rows *gradient, const Rows *out) {
    typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
    for (ptrdiff_t start = 0; start < out->length; start += POINTS_AT_ONCE) {
        const ptrdiff_t count = LEAST(POINTS_AT_ONCE, out->length - start);
        double rho[POINTS_AT_ONCE], inverse[POINTS_AT_ONCE], scale[POINTS_AT_ONCE];
        double square[POINTS_AT_ONCE] = {0}, steepness[POINTS_AT_ONCE];
        double weights[2][6][POINTS_AT_ONCE], found[3][POINTS_AT_ONCE];
        int firsts[2][POINTS_AT_ONCE];
        for (ptrdiff_t a = 0; a < gradient->count; a++) {
            const double *g = (const double *)gradient->data + a * gradient->stride + start;
            for (ptrdiff_t k = 0; k < count; k++) square[k] += g[k] * g[k];
        }
        for (ptrdiff_t k = 0; k < count; k++) {
            rho[k] = density[start + k] < 0 ? 0 : density[start + k];
            inverse[k] = 1 / (rho[k] * rho[k] + faint * faint + 1e-100);
            scale[k] = rho[k] * rho[k] * inverse[k] / (rho[k] > least ? rho[k] : least);
            steepness[k] = scale[k] * scale[k] * square[k];
        }
        NAME(lagrange)(axes[0], rho, count, weights[0], firsts[0]);
        NAME(lagrange)(axes[1], steepness, count, weights[1], firsts[1]);
        for (ptrdiff_t k = 0; k < count; k++) {
            const Four *nodes = (const Four *)table + firsts[0][k] * axes[1].size + firsts[1][k];
            Four sum = {0};
            EACH(i, 6, 6) {
                Four line = {0};
                EACH(j, 6, 6) line += weights[1][j][k] * nodes[i * axes[1].size + j];
                sum += weights[0][i][k] * line;
            }
            EACH(f, 3, 3) found[f][k] = sum[f];
        }
        double *restrict energy = (double *)out->data + start;
        double *restrict potential = energy + out->stride;
        for (ptrdiff_t k = 0; k < count; k++) {
            const double fading = rho[k] < least ? rho[k] / least : 1, change = faint * inverse[k];
            scale[k] *= found[2][k];
            energy[k] = found[0][k] * rho[k];
            potential[k] = found[1][k] * fading + 2 * rho[k] * change * change * scale[k] * square[k];
            scale[k] *= rho[k] * rho[k] * inverse[k];
        }
        for (ptrdiff_t a = 0; a < gradient->count; a++) {
            const double *g = (const double *)gradient->data + a * gradient->stride + start;
            double *restrict flux = (double *)out->data + (2 + a) * out->stride + start;
            for (ptrdiff_t k = 0; k < count; k++) flux[k] = scale[k] * g[k];
        }
    }
}
