/* A series' moments. moments_numpy in moments.py is their oracle. */
#include "../kernels.h"

#define ROUNDING 1e-9

/* Fills `out` with the standardised series, and `found` as the fields of Moments go on. */
WIDEST void describe(const double *restrict x, Py_ssize_t n, double *restrict out, double found[5])
{
    /* As integers, magnitudes keep their order, and infinity and NaN come above them all. */
    int64_t largest = 0;
    for (Py_ssize_t i = 0; i < n; i++) {
        int64_t bits;
        memcpy(&bits, x + i, sizeof bits);
        largest = Py_MAX(largest, bits & INT64_MAX);
    }
    memset(out, 0, n * sizeof(double));
    if (!largest || largest >= INT64_C(0x7ff0000000000000))
        return;
    double peak, sum = 0, size = 0, energy = 0, second = 0, third = 0, fourth = 0;
    memcpy(&peak, &largest, sizeof peak);
#pragma omp simd reduction(+ : sum, size, energy)
    for (Py_ssize_t i = 0; i < n; i++) {
        const double value = out[i] = x[i] / peak;
        sum += value;
        size += fabs(value);
        energy += value * value;
    }
#pragma omp simd reduction(+ : second)
    for (Py_ssize_t i = 0; i < n; i++) {
        out[i] -= sum / n;
        second += out[i] * out[i];
    }
    const double deviation = sqrt(second / n), scale = deviation > ROUNDING ? 1 / deviation : 0;
#pragma omp simd reduction(+ : third, fourth)
    for (Py_ssize_t i = 0; i < n; i++) {
        const double value = out[i] *= scale, square = value * value;
        third += square * value;
        fourth += square * square;
    }
    found[0] = peak, found[1] = size, found[2] = energy;
    found[3] = third / n, found[4] = scale ? fourth / n - 3 : 0;
}

static PyObject *moments(PyObject *self, PyObject *args)
{
    Py_buffer series, out;
    double found[5] = {0};
    (void)self;
    if (!PyArg_ParseTuple(args, "y*w*", &series, &out))
        return NULL;
    const int fits = series.len == out.len;
    if (fits)
        describe(series.buf, COUNT(series, double), out.buf, found);
    PyBuffer_Release(&series);
    PyBuffer_Release(&out);
    return fits ? Py_BuildValue("ddddd", found[0], found[1], found[2], found[3], found[4])
                : sizes_disagree();
}

KERNEL_MODULE(_moments, moments, "moments(series, out) -> peak, size, energy, skewness, kurtosis")
