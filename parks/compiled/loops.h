/* All loops for vectors of BYTES bytes, compiled with the attribute TARGET, as `loops_BYTES`. */

#define NAME(x) JOIN(JOIN(JOIN(x, REAL), BYTES), t)

#define REAL float
#define OTHER double
#define MULTIPLY multiply_float
#include "products.h"
#include "patches.h"
#include "vv10.h"
#undef REAL
#undef OTHER
#undef MULTIPLY

#define REAL double
#define OTHER float
#define MULTIPLY multiply_double
#include "products.h"
#include "patches.h"
#include "gram.h"
#include "splines.h"
#include "tables.h"
#undef REAL
#undef OTHER
#undef MULTIPLY

#define OF(x, type) JOIN(JOIN(JOIN(x, type), BYTES), t)
#define BOTH(x) {OF(x, double), OF(x, float)}
static const Loops JOIN(loops, BYTES) = {
    BOTH(multiply),      BOTH(sample),         BOTH(add_terms),        BOTH(pairs),
    BOTH(add_pointwise), OF(add_gram, double), OF(add_cubics, double), OF(gga, double),
    OF(splines, double), OF(add_overlaps, double), OF(add_vv10, float),
};

#undef OF
#undef BOTH
#undef NAME
#undef BYTES
#undef TARGET
