/* Gram matrices of a few long rows, in double precision, for one width of vector.
 *
 * The including file defines BYTES, TARGET and NAME(x), and has included products.h for them.
 */

#define LANES (BYTES / 8)
#define VECTOR NAME(vector)
#define HEIGHT (BYTES == 64 ? 6 : 4)
#define WIDTH (BYTES == 64 ? 4 : 3)

/* Add the dot products of `rows` packed rows with WIDTH rows `b`, of which `columns` count. */
INLINE TARGET void NAME(dots)(const int rows, const double *a, const double *const *b, int columns,
                              ptrdiff_t depth, double *c, ptrdiff_t c_row) {
    VECTOR sums[6][4], right[4];
    ptrdiff_t k = 0;
    EACH(i, rows, 6) EACH(j, WIDTH, 4) sums[i][j] = (VECTOR){0};
    for (; k + LANES <= depth; k += LANES) {
        EACH(j, WIDTH, 4) right[j] = *(const VECTOR *)(b[j] + k);
        EACH(i, rows, 6) {
            VECTOR left = *(const VECTOR *)(a + i * PACKED_ROW + k);
            IN_ORDER(left);
            EACH(j, WIDTH, 4) {
                VECTOR sum = sums[i][j] + left * right[j];
                IN_ORDER(sum);
                sums[i][j] = sum;
            }
        }
    }
    double lanes[6][4][LANES];
    EACH(i, rows, 6) EACH(j, WIDTH, 4) *(VECTOR *)lanes[i][j] = sums[i][j];
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < LEAST(columns, WIDTH); j++) {
            double sum = 0;
            for (int lane = 0; lane < LANES; lane++) sum += lanes[i][j][lane];
            for (ptrdiff_t rest = k; rest < depth; rest++) sum += a[i * PACKED_ROW + rest] * b[j][rest];
            c[i * c_row + j] += sum;
        }
}

/* C += A diag(metric) B^T, for any `metric`. Of row i, only the first i + 1 + `beyond` count. */
static TARGET void NAME(add_gram)(const Rows *a, const Rows *b, const double *metric, const Rows *c,
                                  ptrdiff_t beyond) {
    _Alignas(64) double packed[HEIGHT * PACKED_ROW];
    for (ptrdiff_t start = 0; start < a->length; start += DEPTH_AT_ONCE) {
        const ptrdiff_t depth = LEAST(DEPTH_AT_ONCE, a->length - start);
        for (ptrdiff_t row = 0, rows; row < a->count; row += rows) {
            const ptrdiff_t left = a->count - row;
            rows = left <= HEIGHT ? left : left < 2 * HEIGHT ? left / 2 : HEIGHT;
            for (int i = 0; i < rows; i++) {
                double *restrict own = packed + i * PACKED_ROW;
                const ptrdiff_t at = (row + i) * a->stride + start;
                if (a->single) for (ptrdiff_t k = 0; k < depth; k++) own[k] = ((float *)a->data)[at + k];
                else memcpy(own, (double *)a->data + at, depth * sizeof(double));
                if (metric) for (ptrdiff_t k = 0; k < depth; k++) own[k] *= metric[start + k];
            }
            const ptrdiff_t columns = LEAST(b->count, row + rows + beyond);
            for (ptrdiff_t column = 0; column < columns; column += WIDTH) {
                const double *right[WIDTH];
                for (int j = 0; j < WIDTH; j++)
                    right[j] = (double *)b->data + LEAST(column + j, columns - 1) * b->stride + start;
                double *sums = (double *)c->data + row * c->stride + column;
                const int width = (int)LEAST(WIDTH, columns - column);
                EACH(i, HEIGHT, 6)
                    if (rows == i + 1) NAME(dots)(i + 1, packed, right, width, depth, sums, c->stride);
            }
        }
    }
}

#undef LANES
#undef VECTOR
#undef HEIGHT
#undef WIDTH
