/* One pass over a series' pairs of templates, for all three entropies.
 * count_pairs_numpy in pairs.py is its oracle.
 */
#include "../kernels.h"

#define BINS 256
#define COPIES 8      /* Neighbours fall in one bin; a histogram each keeps them from queueing. */
#define SPACER 16     /* Keeps the copies of one bin apart in the cache. */
#define LONGEST 65536 /* Keeps a row's counts within 16 bits. */
/* Rows run on to a whole number of vectors, into values too far off to match. */
#define LANES 16
#define FAR 1e6f

typedef struct {
    const float *series;
    Py_ssize_t length;
    float tolerance;
    float *shapes;  /* Scratch: five rows of `length` + LANES. */
    int32_t *bins;  /* Scratch: one row. */
    long long matches_2, matches_3;
    double similarity_2, similarity_3;
    uint32_t histograms[COPIES][BINS + SPACER];
} Pass;

INLINE float larger(float a, float b) { return a > b ? a : b; }
INLINE float smaller(float a, float b) { return a < b ? a : b; }

INLINE float distance_2(const float *a, const float *b)
{
    return larger(fabsf(a[0] - b[0]), fabsf(a[1] - b[1]));
}

/* 2 to the power of -t, within 4 parts in a million. libm's would stop the vectoriser. */
INLINE float halved(float t)
{
    t = smaller(t, 60.0f);
    const int32_t whole = (int32_t)t;
    const float f = t - (float)whole;
    union { float value; uint32_t bits; } power;
    const float upper = 0.23945665f + f * (-0.0532234f + f * 0.00683179f);
    power.value = 1.0f + f * (-0.69306356f + f * upper);
    power.bits -= (uint32_t)whole << 23;
    return power.value;
}

/* The mask keeps the index in range even for input that breaks the contract, such as NaN. */
INLINE int32_t bin_of(float distance, float nearest, float per_unit)
{
    return (int32_t)smaller((distance - nearest) * per_unit, BINS - 1) & (BINS - 1);
}

INLINE Py_ssize_t row_end(Py_ssize_t i, Py_ssize_t last)
{
    return i + 1 + (last - i + LANES - 1) / LANES * LANES;
}

INLINE float range_of(const float *x, Py_ssize_t last)
{
    float lowest = x[0], highest = x[0];
    for (Py_ssize_t i = 1; i <= last; i++) {
        lowest = smaller(lowest, x[i]);
        highest = larger(highest, x[i]);
    }
    return highest - lowest;
}

INLINE float nearest_of(const float *x, Py_ssize_t last)
{
    float nearest = FAR;
    for (Py_ssize_t i = 0; i < last; i++) {
        const Py_ssize_t end = row_end(i, last);
#pragma omp simd reduction(min : nearest)
        for (Py_ssize_t j = i + 1; j < end; j++)
            nearest = smaller(distance_2(x + i, x + j), nearest);
    }
    return nearest;
}

INLINE void count(Pass *pass)
{
    const Py_ssize_t row = pass->length + LANES;
    for (Py_ssize_t i = 0; i < 5 * row; i++)
        pass->shapes[i] = FAR;
    float *restrict x = pass->shapes + 4 * row;
    memcpy(x, pass->series, pass->length * sizeof(float));
    const Py_ssize_t n = pass->length - 2; /* Templates of three. There is one more of two. */
    const float tolerance = pass->tolerance;

    /* Templates less their own means, scaled so that a squared distance is a power of two. */
    float *restrict step = pass->shapes, *restrict first = step + row;
    float *restrict second = first + row, *restrict third = second + row;
    const float scale = sqrtf(1.44269504f / tolerance);
    for (Py_ssize_t i = 0; i < n; i++) {
        const float mean = (x[i] + x[i + 1] + x[i + 2]) / 3;
        step[i] = (x[i] - x[i + 1]) / 2 * scale;
        first[i] = (x[i] - mean) * scale;
        second[i] = (x[i + 1] - mean) * scale;
        third[i] = (x[i + 2] - mean) * scale;
    }

    /* The histogram's ends must be known before it is filled. */
    const float nearest = nearest_of(x, n), farthest = larger(range_of(x, n), range_of(x + 1, n));
    const float per_unit = farthest > nearest ? BINS / (farthest - nearest) : 0;

    int32_t *restrict bins = pass->bins;
    for (Py_ssize_t i = 0; i < n; i++) {
        const float own[3] = {x[i], x[i + 1], x[i + 2]};
        const float own_step = step[i], a = first[i], b = second[i], c = third[i];
        const Py_ssize_t end = row_end(i, n);
        uint32_t matches = 0; /* Of templates of two in the low half, and of three in the high. */
        float similarity_2 = 0, similarity_3 = 0;
#pragma omp simd reduction(+ : matches, similarity_2, similarity_3)
        for (Py_ssize_t j = i + 1; j < end; j++) {
            const float distance = distance_2(own, x + j);
            const float distance_3 = larger(distance, fabsf(own[2] - x[j + 2]));
            matches += (distance <= tolerance) + ((distance_3 <= tolerance) << 16);
            bins[j] = bin_of(distance, nearest, per_unit);
            const float shape_2 = own_step - step[j];
            const float shape_3 =
                larger(larger(fabsf(a - first[j]), fabsf(b - second[j])), fabsf(c - third[j]));
            const float counts = step[j] < FAR;
            similarity_2 += counts * halved(shape_2 * shape_2);
            similarity_3 += counts * halved(shape_3 * shape_3);
        }
        /* The last template of two has no third sample, so only the histogram counts it. */
        pass->matches_2 += (matches & 65535) - (distance_2(own, x + n) <= tolerance);
        pass->matches_3 += matches >> 16;
        pass->similarity_2 += similarity_2;
        pass->similarity_3 += similarity_3;
        Py_ssize_t j = i + 1;
        for (; j + COPIES <= n + 1; j += COPIES)
            for (int copy = 0; copy < COPIES; copy++)
                pass->histograms[copy][bins[j + copy]]++;
        for (; j <= n; j++)
            pass->histograms[j % COPIES][bins[j]]++;
    }
}

static void count_baseline(Pass *pass) { count(pass); }
static void (*count_here)(Pass *) = count_baseline;

#if defined(__GNUC__) && defined(__x86_64__)
__attribute__((target("avx2,fma"))) static void count_avx2(Pass *pass) { count(pass); }
__attribute__((target("avx512f,avx512dq,avx512vl,avx512bw,fma"))) static void
count_avx512(Pass *pass)
{
    count(pass);
}
#endif

static const char *choose_instructions(void)
{
#if defined(__GNUC__) && defined(__x86_64__)
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma"))
        return "SSE2";
    if (__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl") &&
        __builtin_cpu_supports("avx512bw")) {
        count_here = count_avx512;
        return "AVX-512";
    }
    count_here = count_avx2;
    return "AVX2";
#elif defined(__aarch64__)
    return "NEON";
#else
    return "portable";
#endif
}

static PyObject *count_pairs(PyObject *self, PyObject *args)
{
    Py_buffer series, histogram;
    Pass pass;
    PyObject *result = NULL;
    (void)self;
    memset(&pass, 0, sizeof pass);
    if (!PyArg_ParseTuple(args, "y*fw*", &series, &pass.tolerance, &histogram))
        return NULL;
    const Py_ssize_t length = series.len / (Py_ssize_t)sizeof(float);
    if (length < 4 || length > LONGEST || histogram.len != BINS * sizeof(int64_t)) {
        PyErr_SetString(PyExc_ValueError, "give 4 to 65536 float32 samples and 256 int64 bins");
    } else if (!(pass.shapes = PyMem_Malloc(5 * (length + LANES) * sizeof(float))) ||
               !(pass.bins = PyMem_Malloc((length + LANES) * sizeof(int32_t)))) {
        PyErr_NoMemory();
    } else {
        pass.series = series.buf;
        pass.length = length;
        Py_BEGIN_ALLOW_THREADS
        count_here(&pass);
        Py_END_ALLOW_THREADS
        int64_t *counts = histogram.buf;
        for (int bin = 0; bin < BINS; bin++) {
            counts[bin] = 0;
            for (int copy = 0; copy < COPIES; copy++)
                counts[bin] += pass.histograms[copy][bin];
        }
        result = Py_BuildValue("LLdd", pass.matches_2, pass.matches_3, pass.similarity_2,
                               pass.similarity_3);
    }
    PyMem_Free(pass.shapes);
    PyMem_Free(pass.bins);
    PyBuffer_Release(&series);
    PyBuffer_Release(&histogram);
    return result;
}

static PyMethodDef methods[] = {
    {"count_pairs", count_pairs, METH_VARARGS,
     "count_pairs(series, tolerance, histogram) -> matches_2, matches_3, similarity_2, similarity_3"},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_pairs", NULL, 0, methods, NULL, NULL, NULL, NULL,
};

PyMODINIT_FUNC PyInit__pairs(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddStringConstant(module, "INSTRUCTIONS", choose_instructions()) < 0)
        Py_CLEAR(module);
    return module;
}
