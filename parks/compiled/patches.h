/* Sum factorisation on patches, for one type of number and one width of vector.
 *
 * `patches.py` and `kronecker.py` state what is computed. The including file defines REAL, BYTES,
 * TARGET and NAME(x), and `MULTIPLY`, which picks the vectors for a product.
 */

#define SINGLE (sizeof(REAL) == sizeof(float))

/* C (rows, columns) from A, with its two strides, and B; both B and C are contiguous. */
INLINE TARGET void NAME(product)(int ending, ptrdiff_t rows, ptrdiff_t depth, ptrdiff_t columns,
                                 const REAL *a, ptrdiff_t a_row, ptrdiff_t a_column, const REAL *b,
                                 REAL *c, const REAL *other) {
    const Product p = {a, b, other, c, rows, columns, depth, a_row, a_column, columns, columns, ending};
    MULTIPLY(&p);
}

/* Apply the matrix of an axis (0 or 1) to `in` (functions, width), or its transpose. */
INLINE TARGET void NAME(forth)(const Basis *s, int axis, int derivative, const REAL *in,
                               ptrdiff_t width, REAL *out, int ending, const REAL *other) {
    const ptrdiff_t m = s->points[axis], n = s->functions[axis];
    const REAL *matrix = (const REAL *)s->matrices[axis] + derivative * m * n;
    NAME(product)(ending, m, n, width, matrix, n, 1, in, out, other);
}

INLINE TARGET void NAME(back)(const Basis *s, int axis, int derivative, const REAL *in,
                              ptrdiff_t width, REAL *out, int ending) {
    const ptrdiff_t m = s->points[axis], n = s->functions[axis];
    const REAL *matrix = (const REAL *)s->matrices[axis] + derivative * m * n;
    NAME(product)(ending, n, m, width, matrix, 1, n, in, out, out);
}

/* Likewise along the last axis, between a plane of coefficients and its lines of values. */
INLINE TARGET void NAME(to_lines)(const Basis *s, int derivative, const REAL *plane, REAL *lines) {
    const ptrdiff_t m = s->points[2], n = s->functions[2];
    const REAL *matrix = (const REAL *)s->matrices[3] + derivative * m * n;
    NAME(product)(STORE, s->functions[1], n, m, plane, n, 1, matrix, lines, lines);
}

INLINE TARGET void NAME(from_lines)(const Basis *s, int derivative, const REAL *lines, REAL *plane,
                                    int ending) {
    const ptrdiff_t m = s->points[2], n = s->functions[2];
    const REAL *matrix = (const REAL *)s->matrices[2] + derivative * m * n;
    NAME(product)(ending, s->functions[1], m, n, lines, m, 1, matrix, plane, plane);
}

/* Turn (u, its gradient) at a plane's points into what they are tested with, or add their sums. */
INLINE TARGET void NAME(pointwise)(int task, const Rows *fields, ptrdiff_t first, ptrdiff_t count,
                                   REAL *restrict u, REAL *restrict x, REAL *restrict y,
                                   REAL *restrict z) {
    REAL *a = (REAL *)fields->data + first;
    const ptrdiff_t next = fields->stride;
    if (task == GRADIENT_SUMS && fields->count == 6) {
        const REAL *gradient[] = {x, y, z};
        for (int i = 0; i < 3; i++)
            for (int j = i; j < 3; j++, a += next)
                for (ptrdiff_t k = 0; k < count; k++) a[k] += gradient[i][k] * gradient[j][k];
    } else if (task == GRADIENT_SUMS) {
        for (ptrdiff_t k = 0; k < count; k++) a[k] += u[k] * u[k];
        for (ptrdiff_t k = 0; k < count; k++) a[next + k] += u[k] * x[k];
        for (ptrdiff_t k = 0; k < count; k++) a[2 * next + k] += u[k] * y[k];
        for (ptrdiff_t k = 0; k < count; k++) a[3 * next + k] += u[k] * z[k];
        for (ptrdiff_t k = 0; k < count; k++) a[4 * next + k] += x[k] * x[k] + y[k] * y[k] + z[k] * z[k];
    } else if (fields->count == 2) {
        for (ptrdiff_t k = 0; k < count; k++)
            u[k] *= a[k], x[k] *= a[next + k], y[k] *= a[next + k], z[k] *= a[next + k];
    } else {
        for (ptrdiff_t k = 0; k < count; k++) {
            const REAL value = u[k], c = a[next + k];
            const REAL bx = a[2 * next + k], by = a[3 * next + k], bz = a[4 * next + k];
            u[k] = a[k] * value - bx * x[k] - by * y[k] - bz * z[k];
            x[k] = c * x[k] - bx * value, y[k] = c * y[k] - by * value, z[k] = c * z[k] - bz * value;
        }
    }
}

/* Do a `task` for `count` functions of a patch. Each plane of points is finished while in cache. */
static TARGET int NAME(sample)(int task, const Basis *s, ptrdiff_t count, const Rows *source,
                               const Rows *fields, const Rows *target) {
    const ptrdiff_t *n = s->functions, *m = s->points, across = m[2];
    const ptrdiff_t plane = n[1] * n[2], size = n[0] * plane, sheet = m[1] * m[2];
    const ptrdiff_t spaced[] = {SPACED(size), SPACED(m[0] * plane), SPACED(n[1] * across), SPACED(sheet)};
    REAL *own = scratch((spaced[0] + 2 * spaced[1] + spaced[2] + 4 * spaced[3]) * sizeof(REAL));
    if (!own) return 0;
    REAL *planes = own + spaced[0], *sloped = planes + spaced[1], *lines = sloped + spaced[1];
    REAL *u = lines + spaced[2], *x = u + spaced[3], *y = x + spaced[3], *z = y + spaced[3];
    const int with_gradient = task >= GRADIENT_SUMS;
    for (ptrdiff_t f = 0; f < count; f++) {
        if (source) {
            const ptrdiff_t at = f * source->stride;
            const REAL *in = source->single == SINGLE ? (const REAL *)source->data + at : own;
            if (in == own) for (ptrdiff_t k = 0; k < size; k++) own[k] = (REAL)((OTHER *)source->data)[at + k];
            NAME(forth)(s, 0, 0, in, plane, planes, STORE, planes);
            if (with_gradient) NAME(forth)(s, 0, 1, in, plane, sloped, STORE, sloped);
        }
        for (ptrdiff_t i = 0; i < m[0]; i++) {
            REAL *p = planes + i * plane, *q = sloped + i * plane;
            REAL *field = (REAL *)fields->data + i * sheet + (task <= MOMENTS) * f * fields->stride;
            if (source) NAME(to_lines)(s, 0, p, lines);
            if (task == VALUES) NAME(forth)(s, 1, 0, lines, across, field, STORE, field);
            if (task == SQUARES) NAME(forth)(s, 1, 0, lines, across, field, ADD_SQUARE, field);
            if (task == POTENTIAL) NAME(forth)(s, 1, 0, lines, across, u, TIMES, field);
            if (with_gradient) {
                NAME(forth)(s, 1, 0, lines, across, u, STORE, u);
                NAME(forth)(s, 1, 1, lines, across, y, STORE, y);
                NAME(to_lines)(s, 0, q, lines);
                NAME(forth)(s, 1, 0, lines, across, x, STORE, x);
                NAME(to_lines)(s, 1, p, lines);
                NAME(forth)(s, 1, 0, lines, across, z, STORE, z);
                NAME(pointwise)(task, fields, i * sheet, sheet, u, x, y, z);
            }
            if (!target) continue;
            NAME(back)(s, 1, 0, task == MOMENTS ? field : u, across, lines, STORE);
            if (with_gradient) NAME(back)(s, 1, 1, y, across, lines, ADD);
            NAME(from_lines)(s, 0, lines, p, STORE);
            if (!with_gradient) continue;
            NAME(back)(s, 1, 0, z, across, lines, STORE);
            NAME(from_lines)(s, 1, lines, p, ADD);
            NAME(back)(s, 1, 0, x, across, lines, STORE);
            NAME(from_lines)(s, 0, lines, q, STORE);
        }
        if (!target) continue;
        const ptrdiff_t at = f * target->stride;
        REAL *out = target->single == SINGLE ? (REAL *)target->data + at : own;
        NAME(back)(s, 0, 0, planes, plane, out, out == own ? STORE : ADD);
        if (with_gradient) NAME(back)(s, 0, 1, sloped, plane, out, ADD);
        if (out == own) for (ptrdiff_t k = 0; k < size; k++) ((OTHER *)target->data)[at + k] += own[k];
    }
    return 1;
}

/* Copy a tensor with `strides` to a contiguous one, or else add the contiguous one to it. */
INLINE TARGET void NAME(move)(const int out, const int64_t *shape, const int64_t *strides,
                              REAL *restrict strided, REAL *restrict packed) {
    for (ptrdiff_t i = 0; i < shape[0]; i++, strided += strides[0], packed += shape[1] * shape[2]) {
#define MOVE(far, near) (out ? (strided[far] += packed[near]) : (packed[near] = strided[far]))
        if (strides[2] == 1)
            for (ptrdiff_t j = 0; j < shape[1]; j++)
                for (ptrdiff_t k = 0; k < shape[2]; k++) MOVE(j * strides[1] + k, j * shape[2] + k);
        else
            for (ptrdiff_t k = 0; k < shape[2]; k++)
                for (ptrdiff_t j = 0; j < shape[1]; j++)
                    MOVE(j * strides[1] + k * strides[2], j * shape[2] + k);
#undef MOVE
    }
}

/* Do a `task` for pairs of a patch's `fields`, whose potentials lie in a `window` of `tensors`.
 * A row of `pairs` has the two fields, the tensor, and two factors. */
static TARGET int NAME(pairs)(int task, const Basis *s, const Rows *pairs, const Rows *fields,
                              const Rows *tensors, const View *window, const Rows *out) {
    const ptrdiff_t *n = s->functions, *m = s->points, plane = n[1] * n[2], sheet = m[1] * m[2];
    const ptrdiff_t spaced[] = {SPACED(n[0] * plane), SPACED(m[0] * plane), SPACED(n[1] * m[2])};
    REAL *own = scratch((spaced[0] + spaced[1] + spaced[2] + SPACED(sheet)) * sizeof(REAL));
    if (!own) return 0;
    REAL *planes = own + spaced[0], *lines = planes + spaced[1], *u = lines + spaced[2];
    const double *pair = pairs->data, *const end = pair + pairs->count * pairs->stride;
#define ROW(rows, index) ((REAL *)(rows)->data + (ptrdiff_t)(index) * (rows)->stride)
    for (const double *next; pair < end; pair = next) {
        REAL *tensor = ROW(tensors, pair[2]) + window->first;
        next = pair + pairs->stride;
        if (task == PAIR_MOMENTS) {
            while (next < end && next[2] == pair[2]) next += pairs->stride;
            for (ptrdiff_t i = 0; i < m[0]; i++) {
                for (const double *each = pair; each < next; each += pairs->stride) {
                    const REAL *a = ROW(fields, each[0]) + i * sheet, *b = ROW(fields, each[1]) + i * sheet;
                    const REAL factor = (REAL)each[3];
                    if (each == pair) for (ptrdiff_t k = 0; k < sheet; k++) u[k] = factor * a[k] * b[k];
                    else for (ptrdiff_t k = 0; k < sheet; k++) u[k] += factor * a[k] * b[k];
                }
                NAME(back)(s, 1, 0, u, m[2], lines, STORE);
                NAME(from_lines)(s, 0, lines, planes + i * plane, STORE);
            }
            NAME(back)(s, 0, 0, planes, plane, own, STORE);
            NAME(move)(1, window->shape, window->strides, tensor, own);
            continue;
        }
        NAME(move)(0, window->shape, window->strides, tensor, own);
        NAME(forth)(s, 0, 0, own, plane, planes, STORE, planes);
        for (ptrdiff_t i = 0; i < m[0]; i++) {
            const REAL *a = ROW(fields, pair[0]) + i * sheet, *b = ROW(fields, pair[1]) + i * sheet;
            const REAL first = (REAL)pair[3], second = (REAL)pair[4];
            NAME(to_lines)(s, 0, planes + i * plane, lines);
            NAME(forth)(s, 1, 0, lines, m[2], u, STORE, u);
            if (task == PAIR_SUM) {
                REAL *sum = ROW(out, 0) + i * sheet;
                for (ptrdiff_t k = 0; k < sheet; k++) sum[k] += first * u[k] * a[k] * b[k];
                continue;
            }
            REAL *x = ROW(out, pair[0]) + i * sheet, *y = ROW(out, pair[1]) + i * sheet;
            for (ptrdiff_t k = 0; k < sheet; k++) x[k] += first * u[k] * b[k];
            for (ptrdiff_t k = 0; k < sheet; k++) y[k] += second * u[k] * a[k];
        }
    }
#undef ROW
    return 1;
}

/* Add the Kronecker `terms` times each row of `source` to `target`. No tensor exceeds `largest`. */
static TARGET int NAME(add_terms)(const Term *terms, ptrdiff_t count, const void *matrices,
                                  ptrdiff_t largest, const Rows *source, const Rows *target) {
    REAL *buffers = scratch(2 * SPACED(largest) * sizeof(REAL));
    if (!buffers) return 0;
    for (ptrdiff_t row = 0; row < source->count; row++)
        for (const Term *t = terms; t < terms + count; t++) {
            REAL *in = (REAL *)source->data + row * source->stride + t->source.first;
            REAL *end = (REAL *)target->data + row * target->stride + t->target.first;
            int64_t d[3] = {t->source.shape[0], t->source.shape[1], t->source.shape[2]};
            if (!is_contiguous(&t->source)) NAME(move)(0, d, t->source.strides, in, buffers), in = buffers;
            int ending = STORE;
            for (int step = 0; step < t->steps; step++) {
                const ptrdiff_t axis = t->axes[step], old = d[axis], new = t->target.shape[axis];
                const REAL *matrix = (const REAL *)matrices + t->matrices[step];
                if (step == t->steps - 1 && is_contiguous(&t->target)) ending = ADD;
                REAL *out = ending == ADD ? end : buffers + (in == buffers) * SPACED(largest);
                if (axis == 0) NAME(product)(ending, new, old, d[1] * d[2], matrix, 1, new, in, out, out);
                if (axis == 2) NAME(product)(ending, d[0] * d[1], old, new, in, old, 1, matrix, out, out);
                for (ptrdiff_t i = 0; axis == 1 && i < d[0]; i++) {
                    REAL *part = out + i * new * d[2];
                    NAME(product)(ending, new, old, d[2], matrix, 1, new, in + i * old * d[2], part, part);
                }
                d[axis] = new, in = out;
            }
            if (ending == STORE) NAME(move)(1, d, t->target.strides, end, in);
        }
    return 1;
}

/* out += factor a b. */
static TARGET void NAME(add_pointwise)(const void *a, const void *b, void *out, double factor,
                                       ptrdiff_t count) {
    for (ptrdiff_t k = 0; k < count; k++)
        ((REAL *)out)[k] += (REAL)factor * ((const REAL *)a)[k] * ((const REAL *)b)[k];
}

#undef SINGLE
