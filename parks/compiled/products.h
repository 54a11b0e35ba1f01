/* Products of small or thin matrices, for one type of number and one width of vector.
 *
 * BLAS first copies both factors into buffers and clears the result. With the 15 to 50 rows of a
 * spline basis that takes as long as the arithmetic, so these loops read the factors in place.
 *
 * The including file defines REAL, BYTES, TARGET and NAME(x).
 */

#define LANES ((int)(BYTES / sizeof(REAL)))
#define VECTOR NAME(vector)
/* A tile's sums, a row of B and an entry of A fill the registers: 32 with AVX-512, or else 16. */
#define MOST_VECTORS (BYTES == 64 ? 4 : 3)
#define MOST_ROWS(vectors) (BYTES == 64 ? ((vectors) < 4 ? 8 : 6) : ((vectors) < 3 ? 6 : 4))

typedef REAL VECTOR __attribute__((vector_size(BYTES), aligned(sizeof(REAL)), may_alias));

/* Sum a tile of `rows` x `vectors` in registers. Its last vector starts at the column `last`, and
 * may overlap the one before it: so a row's old values are read before any is written. */
INLINE TARGET void NAME(tile)(const int rows, const int vectors, const Product *p, const REAL *a,
                              const REAL *b, ptrdiff_t at, ptrdiff_t last) {
    const ptrdiff_t a_row = p->a_row, a_column = p->a_column, b_row = p->b_row;
    VECTOR sums[8][4], right[4];
#define COLUMN(v) ((v) == vectors - 1 ? last : (v) * LANES)
    EACH(i, rows, 8) EACH(v, vectors, 4) sums[i][v] = (VECTOR){0};
    for (ptrdiff_t k = p->depth; k; k--, a += a_column, b += b_row) {
        EACH(v, vectors, 4) right[v] = *(const VECTOR *)(b + COLUMN(v));
        EACH(i, rows, 8) EACH(v, vectors, 4) {
            VECTOR sum = sums[i][v] + a[i * a_row] * right[v];
            IN_ORDER(sum);
            sums[i][v] = sum;
        }
    }
    EACH(i, rows, 8) {
        REAL *c = (REAL *)p->c + at + i * p->c_row;
        const REAL *other = (const REAL *)p->other + at + i * p->c_row;
        if (p->ending != STORE) EACH(v, vectors, 4) {
            const VECTOR old = *(const VECTOR *)(other + COLUMN(v)), sum = sums[i][v];
            sums[i][v] = p->ending == ADD ? old + sum : p->ending == TIMES ? old * sum : old + sum * sum;
        }
        EACH(v, vectors, 4) *(VECTOR *)(c + COLUMN(v)) = sums[i][v];
    }
#undef COLUMN
}

/* Do some rows of a panel that is `vectors` wide, in tiles of nearly equal heights. */
INLINE TARGET void NAME(panel)(const int vectors, const Product *p, const REAL *a, const REAL *b,
                               ptrdiff_t at, ptrdiff_t last, int rows) {
    const int most = MOST_ROWS(vectors);
    while (rows) {
        const int height = rows <= most ? rows : rows < 2 * most ? rows / 2 : most;
        EACH(i, most, 8) if (height == i + 1) NAME(tile)(i + 1, vectors, p, a, b, at, last);
        rows -= height, a += height * p->a_row, at += height * p->c_row;
    }
}

/* There must be at least LANES columns. */
static TARGET void NAME(multiply)(const Product *given) {
    const Product own = *given, *p = &own; /* no store to C can alias a local copy */
    const int is_long = p->b_row > LONG_ROW;
    for (ptrdiff_t row = 0; row < p->rows; row += ROWS_AT_ONCE) {
        const int rows = (int)LEAST(ROWS_AT_ONCE, p->rows - row);
        const REAL *a = (const REAL *)p->a + row * p->a_row;
        for (ptrdiff_t column = 0; column < p->columns;) {
            const ptrdiff_t left = p->columns - column, needed = (left + LANES - 1) / LANES;
            /* Never leave one vector over, which would have to overlap an earlier panel. */
            const int vectors = (int)(needed <= MOST_VECTORS ? needed : needed == 4 ? 2 : 3);
            const ptrdiff_t last = LEAST((vectors - 1) * LANES, left - LANES);
            const ptrdiff_t at = row * p->c_row + column;
            const REAL *b = (const REAL *)p->b + column;
            /* The processor cannot follow so many long rows by itself. */
            for (ptrdiff_t k = 0; is_long && left > 9 * LANES && k < p->depth; k++)
                for (int line = 0; line < 3 * BYTES; line += 64)
                    __builtin_prefetch((const char *)(b + k * p->b_row + 6 * LANES) + line, 0, 2);
            EACH(v, MOST_VECTORS, 4) if (vectors == v + 1) NAME(panel)(v + 1, p, a, b, at, last, rows);
            column += vectors * LANES;
        }
    }
}

#undef LANES
#undef VECTOR
#undef MOST_VECTORS
#undef MOST_ROWS
