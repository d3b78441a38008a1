/* The Viterbi forward pass. forward_numpy in viterbi.py describes it and is its oracle. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#define STATES 4
#define POSSIBLE -1e29

static void forward_one(const double *totals, const double *whole, double *entries,
                        Py_ssize_t frames, Py_ssize_t longest)
{
    Py_ssize_t least[STATES], most[STATES];
    for (int s = 0; s < STATES; s++) {
        least[s] = 1;
        most[s] = longest;
        while (least[s] < longest && whole[s * longest + least[s] - 1] < POSSIBLE)
            least[s]++;
        while (most[s] > 1 && whole[s * longest + most[s] - 1] < POSSIBLE)
            most[s]--;
    }
    for (Py_ssize_t t = 2; t < frames; t++) {
        for (int s = 0; s < STATES; s++) {
            const int next = (s + 1) % STATES;
            const double *started = entries + s * frames + t, *lasts = whole + s * longest;
            const Py_ssize_t span = most[s] < t - 1 ? most[s] : t - 1;
            double best = -1e300;
            for (Py_ssize_t d = span; d >= least[s]; d--) {
                const double score = started[-d] + lasts[d - 1];
                best = score > best ? score : best;
            }
            best += totals[s * (frames + 1) + t] - totals[next * (frames + 1) + t];
            if (best > entries[next * frames + t])
                entries[next * frames + t] = best;
        }
    }
}

static PyObject *forward(PyObject *self, PyObject *args)
{
    Py_buffer totals, whole, entries;
    Py_ssize_t frames, longest;
    (void)self;
    if (!PyArg_ParseTuple(args, "y*y*w*nn", &totals, &whole, &entries, &frames, &longest))
        return NULL;
    const Py_ssize_t row = STATES * sizeof(double);
    const Py_ssize_t candidates = frames > 0 ? entries.len / row / frames : 0;
    const int fits = candidates > 0 && longest > 0 && totals.len / row == frames + 1 &&
                     whole.len / row / candidates == longest;
    if (fits) {
        for (Py_ssize_t k = 0; k < candidates; k++)
            forward_one(totals.buf, (const double *)whole.buf + k * STATES * longest,
                        (double *)entries.buf + k * STATES * frames, frames, longest);
    } else {
        PyErr_SetString(PyExc_ValueError, "the arrays' sizes do not agree");
    }
    PyBuffer_Release(&totals);
    PyBuffer_Release(&whole);
    PyBuffer_Release(&entries);
    return fits ? Py_BuildValue("") : NULL;
}

static PyMethodDef methods[] = {
    {"forward", forward, METH_VARARGS, "forward(totals, whole, entries, frames, longest)"},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef module = {
    PyModuleDef_HEAD_INIT, "_viterbi", NULL, 0, methods, NULL, NULL, NULL, NULL,
};

PyMODINIT_FUNC PyInit__viterbi(void) { return PyModule_Create(&module); }
