/* The power below some edges of a series' spectrum. power_below_numpy in bands.py is its oracle.
 * Every edge is low, so Goertzel's recurrence for those few bins is quicker than a whole FFT.
 */
#include "../kernels.h"

#define BLOCK 32 /* Bins at a time, so that their states stay in registers. */

WIDEST void block_power(const double *tapered, Py_ssize_t n, Py_ssize_t first, double power[BLOCK])
{
    double turn[BLOCK], last[BLOCK] = {0}, before[BLOCK] = {0};
    for (Py_ssize_t k = 0; k < BLOCK; k++)
        turn[k] = 2 * cos(2 * Py_MATH_PI * (first + k) / n);
    for (Py_ssize_t i = 0; i < n; i++)
#pragma omp simd
        for (Py_ssize_t k = 0; k < BLOCK; k++) {
            const double now = turn[k] * last[k] + (tapered[i] - before[k]);
            before[k] = last[k];
            last[k] = now;
        }
    for (Py_ssize_t k = 0; k < BLOCK; k++) {
        const double real = last[k] - before[k] * turn[k] / 2;
        power[k] = real * real + before[k] * before[k] * (1 - turn[k] * turn[k] / 4);
    }
}

static PyObject *power_below(PyObject *self, PyObject *args)
{
    Py_buffer series;
    Py_ssize_t edges[4];
    (void)self;
    if (!PyArg_ParseTuple(args, "y*(nnnn)", &series, edges, edges + 1, edges + 2, edges + 3))
        return NULL;
    const Py_ssize_t n = COUNT(series, double);
    const double *tapered = series.buf;
    double below[4] = {0}, power[BLOCK], sums[2] = {0}, energy = 0;
    for (Py_ssize_t bin = 0; bin < edges[3] && bin < n; bin++) {
        if (bin % BLOCK == 0)
            block_power(tapered, n, bin, power);
        for (int edge = 0; edge < 4; edge++)
            below[edge] += bin < edges[edge] ? power[bin % BLOCK] : 0;
    }
    for (Py_ssize_t i = 0; i < n; i++) {
        sums[i & 1] += tapered[i];
        energy += tapered[i] * tapered[i];
    }
    PyBuffer_Release(&series);
    /* Parseval's sum counts both halves of the spectrum, whose end bins have no mirror image. */
    const double lowest = sums[0] + sums[1], highest = n % 2 ? 0 : sums[0] - sums[1];
    const double whole = (n * energy + lowest * lowest + highest * highest) / 2;
    return Py_BuildValue("ddddd", below[0], below[1], below[2], below[3], whole);
}

KERNEL_MODULE(_bands, power_below, "power_below(tapered, four_bins) -> four sums, and the whole")
