/* One second-order filter section, in transposed direct form II. SciPy's lfilter is its oracle. */
#include "kernels.h"

static PyObject *run(PyObject *self, PyObject *args)
{
    Py_buffer section, state, samples, out;
    (void)self;
    if (!PyArg_ParseTuple(args, "y*w*y*w*", &section, &state, &samples, &out))
        return NULL;
    PyObject *result;
    if (COUNT(section, double) != 6 || COUNT(state, double) != 2 || samples.len != out.len) {
        result = sizes_disagree();
    } else {
        const double *b = section.buf, *a = b + 3, *x = samples.buf;
        double *restrict y = out.buf, *carried = state.buf;
        double next = carried[0], after = carried[1];
        for (Py_ssize_t i = 0; i < COUNT(samples, double); i++) {
            y[i] = b[0] * x[i] + next;
            next = b[1] * x[i] + after - a[1] * y[i];
            after = b[2] * x[i] - a[2] * y[i];
        }
        carried[0] = next, carried[1] = after;
        result = Py_BuildValue("");
    }
    PyBuffer_Release(&section);
    PyBuffer_Release(&state);
    PyBuffer_Release(&samples);
    PyBuffer_Release(&out);
    return result;
}

KERNEL_MODULE(_biquad, run, "run(section, state, samples, out)")
