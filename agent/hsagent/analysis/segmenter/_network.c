/* The emission network's layers. hidden_units_numpy in network.py is their oracle. */
#include "../kernels.h"

#define UNITS 32
#define BLOCK 4 /* Frames at a time, so that each row of weights is loaded once for them all. */
#define REACH 32

/* Adds one layer's output. `input` has REACH frames of zeros before it, and BLOCK more after. */
WIDEST void convolve(const float *restrict input, Py_ssize_t width, const float *restrict layer,
                     Py_ssize_t dilation, float *restrict units, Py_ssize_t frames)
{
    const float *biases = layer + 3 * width * UNITS;
    for (Py_ssize_t t = 0; t < frames; t += BLOCK) {
        float sums[BLOCK][UNITS] = {{0}};
        for (Py_ssize_t tap = 0; tap < 3; tap++) {
            const float *heard = input + (t + (tap - 1) * dilation) * width;
            for (Py_ssize_t i = 0; i < width; i++) {
                const float *weights = layer + (tap * width + i) * UNITS;
#pragma omp simd
                for (Py_ssize_t u = 0; u < UNITS; u++)
                    for (Py_ssize_t b = 0; b < BLOCK; b++)
                        sums[b][u] += heard[b * width + i] * weights[u];
            }
        }
        for (Py_ssize_t b = 0; b < BLOCK; b++)
            for (Py_ssize_t u = 0; u < UNITS; u++)
                units[(t + b) * UNITS + u] += sums[b][u] + biases[u];
    }
}

WIDEST void rectify(const float *restrict units, float *restrict rectified, Py_ssize_t count)
{
    for (Py_ssize_t i = 0; i < count; i++)
        rectified[i] = Py_MAX(units[i], 0.0f);
}

static PyObject *hidden_units(PyObject *self, PyObject *args)
{
    Py_buffer levels, weights, dilations, out;
    (void)self;
    if (!PyArg_ParseTuple(args, "y*y*y*w*", &levels, &weights, &dilations, &out))
        return NULL;
    const uint8_t *dilation = dilations.buf;
    const Py_ssize_t frames = COUNT(out, float) / UNITS, rows = frames + 2 * REACH + BLOCK;
    Py_ssize_t width = COUNT(levels, float) / Py_MAX(frames, 1);
    const Py_ssize_t needed = 3 * width + 1 + (dilations.len - 1) * (3 * UNITS + 1);
    int fits = dilations.len && width && width <= UNITS && COUNT(weights, float) == needed * UNITS;
    for (Py_ssize_t n = 0; n < dilations.len; n++)
        fits &= dilation[n] <= REACH;
    PyObject *result = NULL;
    float *room = NULL;
    if (!fits) {
        sizes_disagree();
    } else if (!(room = PyMem_Calloc(2 * rows * UNITS, sizeof(float)))) {
        PyErr_NoMemory();
    } else {
        float *input = room + REACH * UNITS, *units = room + rows * UNITS;
        const float *layer = weights.buf;
        memcpy(input, levels.buf, frames * width * sizeof(float));
        for (Py_ssize_t n = 0; n < dilations.len; n++) {
            convolve(input, width, layer, dilation[n], units, frames);
            rectify(units, input, frames * UNITS);
            layer += (3 * width + 1) * UNITS;
            width = UNITS;
        }
        memcpy(out.buf, input, frames * UNITS * sizeof(float));
        result = Py_BuildValue("");
    }
    PyMem_Free(room);
    PyBuffer_Release(&levels);
    PyBuffer_Release(&weights);
    PyBuffer_Release(&dilations);
    PyBuffer_Release(&out);
    return result;
}

KERNEL_MODULE(_network, hidden_units, "hidden_units(levels, stacked_layers, dilations, out)")
