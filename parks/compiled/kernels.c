/* The kernels as a Python module. It checks that the arrays fit; `parks.compiled` says the rest. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>

#include "kernels.h"

#define INTERFACE 4        /* raise it with `_INTERFACE` in loading.py, whenever a call changes */
#define MOST_DEPTH 400     /* of a product whose right factor comes from memory; beyond, copies pay */
#define MOST_BYTES 600000  /* of a right factor that stays in cache */
#define MOST_STRIDED 1024  /* columns of a left factor that is transposed */
#define MOST_PACKED 400000 /* bytes of a right factor that must be transposed */
#define LOOPS (loops_for[0])

/* A call's arrays. `fit` stays set while all are as they should be. */
typedef struct {
    Py_buffer buffers[8];
    int count, fit;
} Call;

/* Return an array of doubles or floats whose strides are whole numbers, or else NULL. */
static Py_buffer *opened(Call *call, PyObject *object, int writing) {
    Py_buffer *array = call->buffers + call->count;
    if (call->fit && !PyObject_GetBuffer(object, array, writing ? PyBUF_RECORDS : PyBUF_RECORDS_RO)) {
        call->count++;
        call->fit = !strcmp(array->format, "d") || !strcmp(array->format, "f");
        for (int axis = 0; axis < array->ndim; axis++) call->fit &= !(array->strides[axis] % array->itemsize);
    } else call->fit = 0;
    return call->fit ? array : NULL;
}

/* The length of an axis that is counted from the end, and its stride in numbers. */
#define LENGTH(array, axis) ((array)->shape[(array)->ndim - (axis)])
#define STRIDE(array, axis) ((array)->strides[(array)->ndim - (axis)] / (array)->itemsize)
#define IS_SINGLE(array) ((array)->itemsize == sizeof(float))

/* Return a matrix with contiguous rows. A vector counts as one row. */
static Rows rows_of(Call *call, PyObject *object, int writing) {
    const Py_buffer *array = opened(call, object, writing);
    if (array && (array->ndim == 1 || array->ndim == 2) && (LENGTH(array, 1) < 2 || STRIDE(array, 1) == 1)) {
        const int two = array->ndim == 2;
        return (Rows){array->buf, two ? LENGTH(array, 2) : 1, LENGTH(array, 1), two ? STRIDE(array, 2) : 0,
                      IS_SINGLE(array)};
    }
    call->fit = 0;
    return (Rows){0};
}

static Rows doubles_of(Call *call, PyObject *object, int writing) {
    const Rows rows = rows_of(call, object, writing);
    call->fit &= !rows.single;
    return rows;
}

/* Return a contiguous array with three axes, or else NULL. */
static const Py_buffer *tensor_of(Call *call, PyObject *object) {
    const Py_buffer *array = opened(call, object, 0);
    call->fit = array && array->ndim == 3 && PyBuffer_IsContiguous(array, 'C');
    return call->fit ? array : NULL;
}

/* Release the arrays, and return whether they did fit; or NULL if one could not be opened. */
static PyObject *tried(Call *call) {
    while (call->count) PyBuffer_Release(call->buffers + --call->count);
    return PyErr_Occurred() ? NULL : PyBool_FromLong(call->fit);
}

/* Likewise, where arrays that do not fit are an error. */
static PyObject *done(Call *call) {
    if (!call->fit && !PyErr_Occurred()) PyErr_SetString(PyExc_ValueError, "the arrays do not fit each other");
    return tried(call);
}

/* Return whether a factor is one matrix, or a stack of as many as the result has, of its type. */
static int stacks_like(const Py_buffer *factor, const Py_buffer *result) {
    if (factor->itemsize != result->itemsize || (factor->ndim != 2 && factor->ndim != result->ndim)) return 0;
    for (int axis = 0; axis < factor->ndim - 2; axis++)
        if (factor->shape[axis] != result->shape[axis]) return 0;
    return 1;
}

/* Multiply the matrices of a stack from its `axis` on. A single matrix serves for all. */
static void multiply_stack(Product p, const Py_buffer *arrays, int axis) {
    const Py_buffer *a = arrays, *b = arrays + 1, *c = arrays + 2;
    if (axis == c->ndim - 2) (IS_SINGLE(c) ? multiply_float : multiply_double)(&p);
    for (Py_ssize_t i = 0; axis < c->ndim - 2 && i < c->shape[axis]; i++) {
        multiply_stack(p, arrays, axis + 1);
        p.a = (const char *)p.a + (a->ndim > 2 ? a->strides[axis] : 0);
        p.b = (const char *)p.b + (b->ndim > 2 ? b->strides[axis] : 0);
        p.other = p.c = (char *)p.c + c->strides[axis];
    }
}

/* Return a copy of a matrix in the order of its rows, or NULL. */
static void *packed(const Py_buffer *b) {
    const Py_ssize_t rows = LENGTH(b, 2), columns = LENGTH(b, 1), down = STRIDE(b, 2), across = STRIDE(b, 1);
    void *copy = scratch(b->len + 1);
    for (Py_ssize_t k = 0; copy && k < rows; k++)
        for (Py_ssize_t j = 0; j < columns; j++) {
            const Py_ssize_t from = k * down + j * across, to = k * columns + j;
            if (IS_SINGLE(b)) ((float *)copy)[to] = ((float *)b->buf)[from];
            else ((double *)copy)[to] = ((double *)b->buf)[from];
        }
    return copy;
}

static int try_product(const Py_buffer *arrays, int add) {
    const Py_buffer *a = arrays, *b = arrays + 1, *c = arrays + 2;
    if (c->ndim < 2 || !stacks_like(a, c) || !stacks_like(b, c)) return 0;
    Product p = {a->buf,       b->buf,       c->buf,       c->buf,       LENGTH(c, 2), LENGTH(c, 1),
                 LENGTH(a, 1), STRIDE(a, 2), STRIDE(a, 1), STRIDE(b, 2), STRIDE(c, 2), add ? ADD : STORE};
    if (LENGTH(a, 2) != p.rows || LENGTH(b, 2) != p.depth || LENGTH(b, 1) != p.columns) return 0;
    if (p.columns * c->itemsize < 16 || STRIDE(c, 1) != 1) return 0;
    if (p.rows > 4 && p.depth * p.columns * b->itemsize > MOST_BYTES && (p.depth > MOST_DEPTH || p.rows > ROWS_AT_ONCE))
        return 0;
    if (p.a_column != 1 && p.depth > MOST_STRIDED) return 0;
    if (STRIDE(b, 1) != 1) {
        if (b->ndim > 2 || b->len > MOST_PACKED || !(p.b = packed(b))) return 0;
        p.b_row = p.columns;
    }
    WITHOUT_DENORMALS(multiply_stack(p, arrays, 0));
    return 1;
}

static PyObject *product(PyObject *module, PyObject *const *given, Py_ssize_t count) {
    Call call = {.fit = 1};
    if (count != 4) return PyErr_Format(PyExc_TypeError, "product takes a, b, out and add");
    for (int i = 0; i < 3; i++) opened(&call, given[i], i == 2);
    call.fit = call.fit && try_product(call.buffers, given[3] == Py_True);
    return tried(&call);
}

static PyObject *add_gram(PyObject *module, PyObject *given) {
    Call call = {.fit = 1};
    PyObject *o[4];
    Py_ssize_t beyond;
    if (!PyArg_ParseTuple(given, "OOOOn", o, o + 1, o + 2, o + 3, &beyond)) return NULL;
    const Rows a = rows_of(&call, o[0], 0), b = doubles_of(&call, o[1], 0), c = doubles_of(&call, o[3], 1);
    const Rows metric = o[2] == Py_None ? (Rows){.length = a.length} : doubles_of(&call, o[2], 0);
    call.fit &= a.length == b.length && a.length == metric.length && c.count == a.count && c.length == b.count;
    if (call.fit) WITHOUT_DENORMALS(LOOPS->add_gram(&a, &b, metric.data, &c, beyond));
    return tried(&call);
}

static PyObject *add_pointwise(PyObject *module, PyObject *given) {
    Call call = {.fit = 1};
    PyObject *o[3];
    double factor;
    if (!PyArg_ParseTuple(given, "OOOd", o, o + 1, o + 2, &factor)) return NULL;
    const Py_buffer *a = opened(&call, o[0], 0), *b = opened(&call, o[1], 0), *out = opened(&call, o[2], 1);
    for (const Py_buffer *each = call.buffers; call.fit && each <= out; each++)
        call.fit = each->len == out->len && each->itemsize == out->itemsize && PyBuffer_IsContiguous(each, 'C');
    if (call.fit)
        WITHOUT_DENORMALS(LOOPS->add_pointwise[IS_SINGLE(out)](a->buf, b->buf, out->buf, factor, out->len / out->itemsize));
    return tried(&call);
}

#define ENTRIES(shape) ((shape)[0] * (shape)[1] * (shape)[2])

/* Return the basis of four `matrices`, which have so many `derivatives` beside the values. */
static Basis basis_of(Call *call, PyObject **matrices, int single, int derivatives) {
    Basis basis = {0};
    for (int axis = 0; axis < 4; axis++) {
        const Py_buffer *matrix = tensor_of(call, matrices[axis]);
        if (!matrix) break;
        call->fit = IS_SINGLE(matrix) == single && matrix->shape[0] > derivatives;
        basis.matrices[axis] = matrix->buf;
        if (axis == 3) call->fit &= matrix->shape[1] == basis.functions[2] && matrix->shape[2] == basis.points[2];
        else basis.points[axis] = matrix->shape[1], basis.functions[axis] = matrix->shape[2];
    }
    return basis;
}

static PyObject *sample(PyObject *module, PyObject *given) {
    Call call = {.fit = 1};
    PyObject *o[7];
    int task, enough = 1;
    if (!PyArg_ParseTuple(given, "i(OOOO)OOO", &task, o, o + 1, o + 2, o + 3, o + 4, o + 5, o + 6)) return NULL;
    const int reads = task != MOMENTS, writes = task == MOMENTS || task == POTENTIAL || task == GRADIENT_FORM;
    const Rows fields = rows_of(&call, o[5], !writes);
    const Rows source = rows_of(&call, o[reads ? 4 : 6], 0), target = writes ? rows_of(&call, o[6], 1) : source;
    const Basis basis = basis_of(&call, o, fields.single, task >= GRADIENT_SUMS);
    const Py_ssize_t size = ENTRIES(basis.functions), points = ENTRIES(basis.points);
    const Py_ssize_t needed[] = {source.count, source.count, 1, 1, fields.count == 6 ? 6 : 5, fields.count == 2 ? 2 : 5};
    call.fit &= 0 <= task && task <= GRADIENT_FORM && fields.count == needed[task] && fields.length == points;
    call.fit &= source.length == size && target.length == size && target.count == source.count;
    if (call.fit)
        WITHOUT_DENORMALS(enough = LOOPS->sample[fields.single](task, &basis, source.count, reads ? &source : NULL,
                                                                &fields, writes ? &target : NULL));
    if (!enough) PyErr_NoMemory();
    return done(&call);
}

static PyObject *pairs(PyObject *module, PyObject *given) {
    Call call = {.fit = 1};
    PyObject *o[8];
    Py_ssize_t first, strides[2];
    int task, enough = 1;
    if (!PyArg_ParseTuple(given, "i(OOOO)OOO(nnn)O", &task, o, o + 1, o + 2, o + 3, o + 4, o + 5, o + 6, &first,
                          strides, strides + 1, o + 7))
        return NULL;
    const int reads = task != PAIR_MOMENTS;
    const Rows list = doubles_of(&call, o[4], 0), fields = rows_of(&call, o[5], 0);
    const Rows tensors = rows_of(&call, o[6], !reads), out = reads ? rows_of(&call, o[7], 1) : fields;
    const Basis basis = basis_of(&call, o, fields.single, 0);
    const ptrdiff_t *n = basis.functions;
    const View window = {first, {n[0], n[1], n[2]}, {strides[0], strides[1], 1}};
    call.fit &= 0 <= task && task <= PAIR_SUM && list.length == 5 && list.stride >= 5;
    call.fit &= fields.length == ENTRIES(basis.points) && out.length == fields.length;
    call.fit &= out.count == (task == PAIR_SUM ? 1 : fields.count);
    call.fit &= tensors.single == fields.single && out.single == fields.single;
    call.fit &= first >= 0 && strides[0] >= 0 && strides[1] >= 0;
    call.fit &= first + (n[0] - 1) * strides[0] + (n[1] - 1) * strides[1] + n[2] <= tensors.length;
    for (Py_ssize_t i = 0; call.fit && i < 3 * list.count; i++) {
        const double index = ((double *)list.data)[i / 3 * list.stride + i % 3];
        call.fit = 0 <= index && index < (i % 3 == 2 ? tensors.count : fields.count);
    }
    if (call.fit)
        WITHOUT_DENORMALS(enough = LOOPS->pairs[fields.single](task, &basis, &list, &fields, &tensors, &window, &out));
    if (!enough) PyErr_NoMemory();
    return done(&call);
}

/* The `table` is trusted: kronecker.py makes it, with the lengths that its rows need. */
static PyObject *add_terms(PyObject *module, PyObject *given) {
    Call call = {.count = 1, .fit = 1};
    PyObject *o[3];
    Py_buffer *table = call.buffers;
    Py_ssize_t largest, read, written;
    int enough = 1;
    if (!PyArg_ParseTuple(given, "y*(nnn)OOO", table, &largest, &read, &written, o, o + 1, o + 2)) return NULL;
    const Rows matrices = rows_of(&call, o[0], 0), source = rows_of(&call, o[1], 0), target = rows_of(&call, o[2], 1);
    call.fit &= source.single == matrices.single && target.single == matrices.single;
    call.fit &= source.count == target.count && source.length >= read && target.length >= written;
    if (call.fit)
        WITHOUT_DENORMALS(enough = LOOPS->add_terms[source.single](table->buf, table->len / sizeof(Term),
                                                                   matrices.data, largest, &source, &target));
    if (!enough) PyErr_NoMemory();
    return done(&call);
}

/* Add a table's functions of (x + y + z)^power, on the tensor grid of x, y and z. */
static PyObject *add_cubics(PyObject *module, PyObject *given) {
    Call call = {.fit = 1};
    PyObject *o[5];
    LogAxis axis;
    double power;
    if (!PyArg_ParseTuple(given, "(dd)O(OOO)dO", &axis.first, &axis.per_log, o, o + 1, o + 2, o + 3, &power, o + 4))
        return NULL;
    const Rows x = doubles_of(&call, o[1], 0), y = doubles_of(&call, o[2], 0), z = doubles_of(&call, o[3], 0);
    const Py_buffer *table = tensor_of(&call, o[0]), *out = opened(&call, o[4], 1);
    call.fit = call.fit && !IS_SINGLE(table) && !IS_SINGLE(out) && table->shape[0] && table->shape[2] == 4 &&
               out->ndim == 4 && LENGTH(out, 4) == table->shape[1] && LENGTH(out, 3) == x.length &&
               LENGTH(out, 2) == y.length && LENGTH(out, 1) == z.length && (z.length < 2 || STRIDE(out, 1) == 1);
    for (Py_ssize_t i = 0; call.fit && i < x.length; i++)
        for (Py_ssize_t j = 0; j < y.length; j++) {
            double *first = (double *)out->buf + i * STRIDE(out, 3) + j * STRIDE(out, 2);
            const Rows line = {first, LENGTH(out, 4), z.length, STRIDE(out, 4), 0};
            axis.size = table->shape[0] + 1;
            LOOPS->add_cubics(axis, table->buf, z.data, ((double *)x.data)[i] + ((double *)y.data)[j], power, &line);
        }
    return done(&call);
}

static PyObject *gga(PyObject *module, PyObject *given) {
    Call call = {.fit = 1};
    PyObject *o[4];
    LogAxis axes[2];
    double faint, least;
    if (!PyArg_ParseTuple(given, "(dd)(dd)OddOOO", &axes[0].first, &axes[0].per_log, &axes[1].first,
                          &axes[1].per_log, o, &faint, &least, o + 1, o + 2, o + 3))
        return NULL;
    const Rows rho = doubles_of(&call, o[1], 0), gradient = doubles_of(&call, o[2], 0), out = doubles_of(&call, o[3], 1);
    const Py_buffer *table = tensor_of(&call, o[0]);
    call.fit = table && !IS_SINGLE(table) && table->shape[0] >= 6 && table->shape[1] >= 6 && table->shape[2] == 4 &&
               gradient.length == rho.length && out.length == rho.length && out.count == gradient.count + 2;
    if (call.fit) {
        axes[0].size = table->shape[0], axes[1].size = table->shape[1];
        WITHOUT_DENORMALS(LOOPS->gga(axes, table->buf, faint, least, rho.data, &gradient, &out));
    }
    return done(&call);
}

static PyObject *splines(PyObject *module, PyObject *given) {
    Call call = {.fit = 1};
    PyObject *o[4];
    int degree, derivative;
    if (!PyArg_ParseTuple(given, "iiOOOO", &degree, &derivative, o, o + 1, o + 2, o + 3)) return NULL;
    const Rows t = doubles_of(&call, o[0], 0), c = doubles_of(&call, o[1], 0), x = doubles_of(&call, o[2], 0);
    const Rows values = doubles_of(&call, o[3], 1);
    const Py_ssize_t size = t.length - degree - 1;
    call.fit &= 0 <= degree && degree <= MOST_DEGREE && degree < size && c.count >= size;
    call.fit &= values.count == x.length && values.length == c.length;
    if (call.fit) LOOPS->splines(t.data, size, degree, derivative, &c, x.data, &values);
    return done(&call);
}

static PyObject *add_overlaps(PyObject *module, PyObject *given) {
    Call call = {.fit = 1};
    PyObject *o[4];
    int degrees[2];
    if (!PyArg_ParseTuple(given, "(Oi)(Oi)OO", o, degrees, o + 1, degrees + 1, o + 2, o + 3)) return NULL;
    const Rows knots[] = {doubles_of(&call, o[0], 0), doubles_of(&call, o[1], 0)};
    const Rows rule = doubles_of(&call, o[2], 0), out = doubles_of(&call, o[3], 1);
    for (int side = 0; side < 2; side++)
        call.fit &= 0 <= degrees[side] && degrees[side] <= MOST_DEGREE &&
                    knots[side].length == (side ? out.length : out.count) + degrees[side] + 1;
    if ((call.fit &= rule.count == 2)) LOOPS->add_overlaps(knots, degrees, &rule, &out);
    return done(&call);
}

static PyObject *add_vv10(PyObject *module, PyObject *given) {
    Call call = {.fit = 1};
    PyObject *o[3];
    if (!PyArg_ParseTuple(given, "OOO", o, o + 1, o + 2)) return NULL;
    const Rows targets = rows_of(&call, o[0], 0), sources = rows_of(&call, o[1], 0), out = doubles_of(&call, o[2], 1);
    call.fit &= targets.single && sources.single && targets.count == 5 && sources.count == 6;
    call.fit &= targets.length % 16 == 0 && out.length == targets.length && (out.count == 3 || out.count == 6);
    if (call.fit) WITHOUT_DENORMALS(LOOPS->add_vv10(&targets, &sources, &out));
    return done(&call);
}

static PyObject *use_vectors(PyObject *module, PyObject *most) {
    const long bytes = PyLong_AsLong(most);
    return PyErr_Occurred() ? NULL : PyLong_FromLong(choose_loops((int)bytes));
}

static PyMethodDef methods[] = {
    {"product", (PyCFunction)(void (*)(void))product, METH_FASTCALL, NULL},
    {"add_gram", add_gram, METH_VARARGS, NULL},
    {"add_pointwise", add_pointwise, METH_VARARGS, NULL},
    {"sample", sample, METH_VARARGS, NULL},
    {"pairs", pairs, METH_VARARGS, NULL},
    {"add_terms", add_terms, METH_VARARGS, NULL},
    {"add_cubics", add_cubics, METH_VARARGS, NULL},
    {"gga", gga, METH_VARARGS, NULL},
    {"splines", splines, METH_VARARGS, NULL},
    {"add_overlaps", add_overlaps, METH_VARARGS, NULL},
    {"add_vv10", add_vv10, METH_VARARGS, NULL},
    {"use_vectors", use_vectors, METH_O, NULL},
    {NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_kernels", NULL, -1, methods};

PyMODINIT_FUNC PyInit__kernels(void) {
    choose_loops(16);
    PyObject *module = PyModule_Create(&definition);
    if (module && (PyModule_AddIntConstant(module, "INTERFACE", INTERFACE) ||
                   PyModule_AddIntConstant(module, "MOST_DEGREE", MOST_DEGREE)))
        Py_CLEAR(module);
    return module;
}
