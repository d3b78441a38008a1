/* One level of a wavelet transform and of its inverse. PyWavelets is their oracle. */
#include "kernels.h"

#define BLOCK 16 /* Outputs at a time, so that their sums stay in registers. */

/* out[i * stride] = the sum over k of f[k * 2] * a[i - k] + g[k * 2] * b[i - k]. */
WIDEST void filter(const double *a, const double *f, const double *b, const double *g,
                   Py_ssize_t taps, double *restrict out, Py_ssize_t count, Py_ssize_t stride)
{
    for (Py_ssize_t i = 0; i < count; i += BLOCK) {
        double sums[BLOCK] = {0};
        for (Py_ssize_t k = 0; k < taps; k++)
#pragma omp simd
            for (Py_ssize_t j = 0; j < BLOCK; j++)
                sums[j] += f[2 * k] * a[i + j - k] + g[2 * k] * b[i + j - k];
        for (Py_ssize_t j = 0; j < Py_MIN(BLOCK, count - i); j++)
            out[(i + j) * stride] = sums[j];
    }
}

/* Beyond its ends, the series is mirrored. */
static void split(const double *x, Py_ssize_t n, const double *bank, Py_ssize_t taps, double *even,
                  double *odd, double *out, Py_ssize_t count)
{
    for (Py_ssize_t i = -2 * taps; i < 2 * count; i++) {
        const Py_ssize_t at = i < 0 ? -1 - i : i < n ? i : 2 * n - 1 - i;
        (i & 1 ? odd : even)[(i - (i & 1)) / 2] = x[at];
    }
    for (Py_ssize_t half = 0; half < 2; half++, bank += 2 * taps, out += count)
        filter(odd, bank, even, bank + 1, taps, out, count, 1);
}

static PyObject *transform(PyObject *self, PyObject *args)
{
    Py_buffer first, second, bank, out;
    (void)self;
    if (!PyArg_ParseTuple(args, "y*y*y*w*", &first, &second, &bank, &out))
        return NULL;
    const Py_ssize_t n = COUNT(first, double), count = COUNT(out, double) / 2;
    const Py_ssize_t taps = COUNT(bank, double) / 4, row = n + 3 * taps + BLOCK;
    const int fits = second.len ? second.len == first.len && count == n - taps + 1
                                : n >= 2 * taps && count == (n - 1) / 2 + taps;
    const double *filters = bank.buf;
    PyObject *result = NULL;
    double *room = NULL;
    if (!taps || !fits) {
        sizes_disagree();
    } else if (!(room = PyMem_Calloc(2 * row, sizeof(double)))) {
        PyErr_NoMemory();
    } else {
        if (second.len) {
            memcpy(room, first.buf, first.len);
            memcpy(room + row, second.buf, second.len);
            for (Py_ssize_t phase = 0; phase < 2; phase++)
                filter(room + taps - 1, filters + phase, room + row + taps - 1,
                       filters + 2 * taps + phase, taps, (double *)out.buf + phase, count, 2);
        } else {
            split(first.buf, n, filters, taps, room + taps, room + row + taps, out.buf, count);
        }
        result = Py_BuildValue("");
    }
    PyMem_Free(room);
    PyBuffer_Release(&first);
    PyBuffer_Release(&second);
    PyBuffer_Release(&bank);
    PyBuffer_Release(&out);
    return result;
}

KERNEL_MODULE(_wavelets, transform,
              "transform(series, b'', bank, halves) or transform(approximation, detail, bank, series)")
