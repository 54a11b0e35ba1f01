/* The double integral of Vydrov and Van Voorhis's correlation, in single precision.
 *
 * The including file defines BYTES, TARGET, NAME(x) and the type NAME(vector) of floats.
 */

/* `targets` has rows x, y, z, w and k, in whole vectors; `sources` has one more, their electrons.
 * Three rows of `out` get sums as in vv10.py, and any three more the gradient. */
static TARGET void NAME(add_vv10)(const Rows *targets, const Rows *sources, const Rows *out) {
    typedef NAME(vector) Floats;
    const int lanes = BYTES / sizeof(float), all = out->count > 3;
    const float *s = sources->data;
    const ptrdiff_t row = sources->stride;
    for (ptrdiff_t first = 0; first < sources->length; first += DEPTH_AT_ONCE)
        for (ptrdiff_t i = 0; i < targets->length; i += lanes) {
            Floats t[5], sums[6] = {{0}};
            EACH(a, 5, 5) t[a] = *(const Floats *)((const float *)targets->data + a * targets->stride + i);
            for (ptrdiff_t j = first; j < LEAST(first + DEPTH_AT_ONCE, sources->length); j++) {
                const Floats x = t[0] - s[j], y = t[1] - s[row + j], z = t[2] - s[2 * row + j];
                const Floats square = x * x + y * y + z * z;
                const Floats own = t[3] * square + t[4], other = s[3 * row + j] * square + s[4 * row + j];
                const Floats both = own + other, inverse = 1 / (own * other * both);
                const Floats term = s[5 * row + j] * inverse, over = inverse * term;
                const Floats by_own = over * other * (both + own);
                sums[0] += term, sums[1] += by_own, sums[2] += by_own * square;
                if (all) {
                    const Floats pull = 2 * (by_own * t[3] + over * own * (both + other) * s[3 * row + j]);
                    sums[3] += pull * x, sums[4] += pull * y, sums[5] += pull * z;
                }
            }
            for (int a = 0; a < out->count; a++)
                for (int lane = 0; lane < lanes; lane++)
                    ((double *)out->data)[a * out->stride + i + lane] += sums[a][lane];
        }
}
