/* The kernels in plain C11 with GCC's vectors, which clang has too. Nothing here knows Python.
 *
 * Every processor gets the loops for vectors of 16 bytes. On x86-64 those for AVX2 and AVX-512 are
 * compiled too, and `choose_loops` takes the widest that the processor has.
 */
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define ROWS_AT_ONCE 72    /* of a product, so that its left factor stays in cache */
#define LONG_ROW 2000      /* numbers, beyond which a right factor's rows are fetched ahead */
#define DEPTH_AT_ONCE 512  /* of a Gram matrix, so that a few packed rows stay in cache */
#define PACKED_ROW (DEPTH_AT_ONCE + 8)
#define POINTS_AT_ONCE 128 /* of a table */
#define MOST_DEGREE 63

#define LEAST(a, b) ((a) < (b) ? (a) : (b))
#define SPACED(numbers) (((numbers) + 31) / 16 * 16) /* so that each buffer starts a cache line */
#define JOINED(a, b) a##_##b
#define JOIN(a, b) JOINED(a, b)
#define INLINE static inline __attribute__((always_inline))
/* A loop to `count` that is unrolled. Its bound `most` is a literal, or clang would unroll it
 * before it knows the count, and then keep a tile's sums in memory. */
#define EACH(i, count, most) _Pragma("GCC unroll 16") for (int i = 0; i < most; i++) if (i < (count))

#if defined(__x86_64__)
#include <xmmintrin.h>
/* Orbitals' tails have denormal numbers, which are slow here. */
#define WITHOUT_DENORMALS(statement)                                                               \
    do {                                                                                           \
        const unsigned int modes = _mm_getcsr();                                                   \
        _mm_setcsr(modes | 0x8040);                                                                \
        statement;                                                                                 \
        _mm_setcsr(modes);                                                                         \
    } while (0)
#else
#define WITHOUT_DENORMALS(statement) statement
#endif

#if defined(__x86_64__) && !defined(__clang__)
/* GCC's own order of a tile's sums runs out of registers. */
#define IN_ORDER(vector) __asm__ volatile("" : "+v"(vector))
#else
#define IN_ORDER(vector) (void)0
#endif

/* What becomes of a product's sum s, given the entry o of `other`: s, o + s, o s or o + s^2. */
enum { STORE, ADD, TIMES, ADD_SQUARE };

/* C (rows, columns) from A (rows, depth) and B (depth, columns), with strides in numbers. */
typedef struct {
    const void *a, *b, *other;
    void *c;
    ptrdiff_t rows, columns, depth, a_row, a_column, b_row, c_row;
    int ending;
} Product;

/* `count` contiguous rows of a `length`, in double or `single` precision, `stride` numbers apart. */
typedef struct {
    void *data;
    ptrdiff_t count, length, stride;
    int single;
} Rows;

/* A patch's basis at its points: by axis (derivatives, points, functions), then the last transposed. */
typedef struct {
    const void *matrices[4];
    ptrdiff_t points[3], functions[3];
} Basis;

enum { VALUES, MOMENTS, SQUARES, POTENTIAL, GRADIENT_SUMS, GRADIENT_FORM }; /* as in patches.py */
enum { PAIR_MOMENTS, PAIR_PRODUCTS, PAIR_SUM };                             /* as in pairs.py */

/* A tensor within a vector, and a row of the table in kronecker.py. Matrices are (old, new). */
typedef struct {
    int64_t first, shape[3], strides[3];
} View;
typedef struct {
    View source, target;
    int64_t steps, axes[3], matrices[3];
} Term;

/* An axis of `size` nodes: the node i lies at ln x = first + i / per_log. */
typedef struct {
    double first, per_log;
    ptrdiff_t size;
} LogAxis;

/* The loops of one width. A pair has those in double and in single precision. */
typedef struct {
    void (*multiply[2])(const Product *);
    int (*sample[2])(int, const Basis *, ptrdiff_t, const Rows *, const Rows *, const Rows *);
    int (*add_terms[2])(const Term *, ptrdiff_t, const void *, ptrdiff_t, const Rows *, const Rows *);
    int (*pairs[2])(int, const Basis *, const Rows *, const Rows *, const Rows *, const View *, const Rows *);
    void (*add_pointwise[2])(const void *, const void *, void *, double, ptrdiff_t);
    void (*add_gram)(const Rows *, const Rows *, const double *, const Rows *, ptrdiff_t);
    void (*add_cubics)(LogAxis, const double *, const double *, double, double, const Rows *);
    void (*gga)(const LogAxis *, const double *, double, double, const double *, const Rows *, const Rows *);
    void (*splines)(const double *, ptrdiff_t, int, int, const Rows *, const double *, const Rows *);
    void (*add_overlaps)(const Rows *, const int *, const Rows *, const Rows *);
    void (*add_vv10)(const Rows *, const Rows *, const Rows *);
} Loops;

static const Loops *loops_for[3]; /* rows of at least 64, 32 and 16 bytes */

static int is_contiguous(const View *v) {
    return v->strides[2] == 1 && v->strides[1] == v->shape[2] && v->strides[0] == v->shape[1] * v->shape[2];
}

/* Return a buffer that lasts from call to call, or NULL. Callers hold Python's lock. */
static void *scratch(size_t bytes) {
    static char *buffer;
    static size_t size;
    if (bytes > size) {
        free(buffer);
        buffer = malloc(bytes + 64);
        size = buffer ? bytes : 0;
    }
    return buffer ? buffer + (64 - (uintptr_t)buffer % 64) : NULL;
}

/* Any product, with the widest vectors that fit into its rows. */
#define DEFINE_MULTIPLY(REAL)                                                                      \
    static void multiply_##REAL(const Product *p) {                                                \
        const ptrdiff_t bytes = p->columns * sizeof(REAL);                                         \
        if (bytes >= 16) {                                                                         \
            loops_for[(bytes < 64) + (bytes < 32)]->multiply[sizeof(REAL) == sizeof(float)](p);    \
            return;                                                                                \
        }                                                                                          \
        for (ptrdiff_t i = 0; i < p->rows; i++)                                                    \
            for (ptrdiff_t j = 0; j < p->columns; j++) {                                           \
                const REAL *a = (const REAL *)p->a + i * p->a_row, *b = (const REAL *)p->b + j;    \
                const REAL *old = (const REAL *)p->other + i * p->c_row + j;                       \
                REAL sum = 0;                                                                      \
                for (ptrdiff_t k = 0; k < p->depth; k++) sum += a[k * p->a_column] * b[k * p->b_row]; \
                if (p->ending != STORE)                                                            \
                    sum = p->ending == ADD ? *old + sum : p->ending == TIMES ? *old * sum : *old + sum * sum; \
                ((REAL *)p->c)[i * p->c_row + j] = sum;                                            \
            }                                                                                      \
    }
DEFINE_MULTIPLY(double)
DEFINE_MULTIPLY(float)

#define BYTES 16
#define TARGET
#include "loops.h"

#if defined(__x86_64__)
#define BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#include "loops.h"

#define BYTES 64
#define TARGET __attribute__((target("avx512f,avx2,fma")))
#include "loops.h"
#endif

/* Take the widest vectors that the processor has, up to `most` bytes, and return their bytes. */
static int choose_loops(int most) {
    int bytes = 16;
    loops_for[0] = loops_for[1] = loops_for[2] = &loops_16;
#if defined(__x86_64__)
    if (most >= 32 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        loops_for[0] = loops_for[1] = &loops_32, bytes = 32;
    if (most >= 64 && bytes == 32 && __builtin_cpu_supports("avx512f"))
        loops_for[0] = &loops_64, bytes = 64;
#endif
    return bytes;
}
