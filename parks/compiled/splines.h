/* Values of a set of splines, from the few B-splines that are not zero at each point.
 *
 * The including file defines TARGET and NAME(x).
 */

/* Return the i with knots[i] <= x < knots[i + 1], or the nearest of the proper intervals. */
INLINE TARGET ptrdiff_t NAME(interval)(const double *knots, ptrdiff_t size, int degree, double x) {
    ptrdiff_t low = degree, high = size;
    while (high - low > 1) {
        const ptrdiff_t middle = (low + high) / 2;
        if (x < knots[middle]) high = middle;
        else low = middle;
    }
    return low;
}

/* Write a derivative of the B-splines that end at and after t[1], by Cox and de Boor's rule. */
INLINE TARGET void NAME(b_splines)(const double *t, int degree, int derivative, double x,
                                   double *values) {
    values[0] = derivative <= degree;
    for (int order = 1; order <= degree; order++) {
        const int sloped = order > degree - derivative;
        double carried = 0;
        for (int n = 1; n <= order; n++) {
            const double right = t[n], left = t[n - order];
            const double share = right > left ? values[n - 1] / (right - left) : 0;
            values[n - 1] = carried + share * (sloped ? -order : right - x);
            carried = share * (sloped ? order : x - left);
        }
        values[order] = carried;
    }
}

/* Evaluate splines with the `coefficients` (B-splines, functions), as (points, functions). */
static TARGET void NAME(splines)(const double *knots, ptrdiff_t size, int degree, int derivative,
                                 const Rows *coefficients, const double *x, const Rows *values) {
    for (ptrdiff_t point = 0; point < values->count; point++) {
        double weights[MOST_DEGREE + 1], *restrict own = (double *)values->data + point * values->stride;
        const ptrdiff_t interval = NAME(interval)(knots, size, degree, x[point]), count = values->length;
        const double *row = (const double *)coefficients->data + (interval - degree) * coefficients->stride;
        NAME(b_splines)(knots + interval, degree, derivative, x[point], weights);
        for (ptrdiff_t f = 0; f < count; f++) own[f] = 0;
        for (int n = 0; n <= degree; n++, row += coefficients->stride)
            for (ptrdiff_t f = 0; f < count; f++) own[f] += weights[n] * row[f];
    }
}

/* Add the integrals of the products of two sets of B-splines to `out`.
 * `rule` has the rows of Gauss's points and weights on [-1, 1]. */
static TARGET void NAME(add_overlaps)(const Rows *knots, const int *degrees, const Rows *rule,
                                      const Rows *out) {
    const double *s = knots[0].data, *t = knots[1].data, *x = rule->data, *w = x + rule->stride;
    const int p = degrees[0], q = degrees[1];
    for (ptrdiff_t i = p, j = q; i < out->count && j < out->length; s[i + 1] < t[j + 1] ? i++ : j++) {
        const double low = s[i] > t[j] ? s[i] : t[j], half = (LEAST(s[i + 1], t[j + 1]) - low) / 2;
        for (ptrdiff_t k = 0; half > 0 && k < rule->length; k++) {
            double left[MOST_DEGREE + 1], right[MOST_DEGREE + 1];
            NAME(b_splines)(s + i, p, 0, low + half * (x[k] + 1), left);
            if (s != t) NAME(b_splines)(t + j, q, 0, low + half * (x[k] + 1), right);
            for (int m = 0; m <= p; m++) {
                double *row = (double *)out->data + (i - p + m) * out->stride + j - q;
                for (int n = 0; n <= q; n++) row[n] += half * w[k] * left[m] * (s == t ? left : right)[n];
            }
        }
    }
}
