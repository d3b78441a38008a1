/* Duration-explicit Viterbi. best_path_numpy in viterbi.py describes it and is its oracle. */
#include "../kernels.h"

#define STATES 4
#define LANES 8 /* The candidate rhythms go through the forward pass side by side. */
#define IMPOSSIBLE -1e30

typedef double Lanes[LANES];

typedef struct {
    Py_ssize_t frames, longest, candidates;
    Py_ssize_t least[STATES], most[STATES]; /* The lengths that any candidate allows. */
    double *totals;         /* States by frames + 1. */
    Lanes *whole, *partial; /* States by lengths. */
    Lanes *entries;         /* States by frames. */
} Search;

static void tabulate(Search *search, const double *evidence, const double *durations, double bonus)
{
    const Py_ssize_t frames = search->frames, longest = search->longest;
    for (Py_ssize_t s = 0; s < STATES; s++) {
        double *totals = search->totals + s * (frames + 1);
        totals[0] = 0;
        for (Py_ssize_t t = 0; t < frames; t++)
            totals[t + 1] = totals[t] + evidence[t * STATES + s];
        search->least[s] = longest;
        search->most[s] = 1;
        for (Py_ssize_t k = 0; k < LANES; k++) {
            double at_least = 0, log_at_least = IMPOSSIBLE;
            for (Py_ssize_t d = longest; d > 0; d--) {
                const Py_ssize_t at = s * longest + d - 1;
                const double chance =
                    k < search->candidates ? durations[k * STATES * longest + at] : 0;
                search->whole[at][k] = IMPOSSIBLE;
                if (chance > 0) {
                    search->whole[at][k] = log(chance) + bonus;
                    log_at_least = log(at_least += chance);
                    search->least[s] = Py_MIN(search->least[s], d);
                    search->most[s] = Py_MAX(search->most[s], d);
                }
                search->partial[at][k] = log_at_least;
            }
        }
    }
}

/* The score of entering `state` at frame `t` from a state that was already under way at 0. */
INLINE double opening(const Search *search, Py_ssize_t state, Py_ssize_t t, Py_ssize_t k)
{
    const Py_ssize_t before = (state + STATES - 1) % STATES, row = search->frames + 1;
    if (t == 0 || t > search->longest)
        return t ? IMPOSSIBLE : 0;
    return search->partial[before * search->longest + t - 1][k] +
           search->totals[before * row + t] - search->totals[state * row + t];
}

WIDEST void forward(Search *search)
{
    const Py_ssize_t frames = search->frames;
    for (Py_ssize_t t = 0; t < frames; t++) {
        for (Py_ssize_t s = 0; s < STATES; s++) {
            const Py_ssize_t next = (s + 1) % STATES;
            Lanes *started = search->entries + s * frames + t;
            Lanes *lasts = search->whole + s * search->longest;
            Lanes best;
            for (Py_ssize_t k = 0; k < LANES; k++)
                best[k] = -1e300;
            for (Py_ssize_t d = Py_MIN(search->most[s], t - 1); d >= search->least[s]; d--) {
#pragma omp simd
                for (Py_ssize_t k = 0; k < LANES; k++)
                    best[k] = Py_MAX(best[k], started[-d][k] + lasts[d - 1][k]);
            }
            const double *totals = search->totals + t;
            const double step = totals[s * (frames + 1)] - totals[next * (frames + 1)];
            for (Py_ssize_t k = 0; k < LANES; k++) {
                const double first = opening(search, next, t, k);
                search->entries[next * frames + t][k] = Py_MAX(first, best[k] + step);
            }
        }
    }
}

static double trace_back(const Search *search, const double *support, int8_t *path)
{
    const Py_ssize_t frames = search->frames, longest = search->longest;
    Py_ssize_t k = 0, state = 0, start = 0;
    double best = -1e300;
    for (Py_ssize_t c = 0; c < search->candidates; c++)
        for (Py_ssize_t s = 0; s < STATES; s++)
            for (Py_ssize_t d = 1; d <= Py_MIN(longest, frames); d++) {
                const double score = search->entries[(s + 1) * frames - d][c] +
                                     search->partial[s * longest + d - 1][c] +
                                     search->totals[s * (frames + 1) + frames] + support[c];
                if (score > best)
                    best = score, k = c, state = s, start = frames - d;
            }
    memset(path + start, (int)state, frames - start);
    while (start) {
        const Py_ssize_t end = start;
        const int was_first =
            search->entries[state * frames + end][k] == opening(search, state, end, k);
        state = (state + STATES - 1) % STATES;
        start = 0;
        double likeliest = -1e300;
        for (Py_ssize_t d = 1; !was_first && d <= Py_MIN(longest, end - 1); d++) {
            const double score = search->entries[state * frames + end - d][k] +
                                 search->whole[state * longest + d - 1][k];
            if (score > likeliest)
                likeliest = score, start = end - d;
        }
        memset(path + start, (int)state, end - start);
    }
    return best;
}

static PyObject *best_path(PyObject *self, PyObject *args)
{
    Py_buffer evidence, durations, support, path;
    double bonus;
    (void)self;
    if (!PyArg_ParseTuple(args, "y*y*y*dw*", &evidence, &durations, &support, &bonus, &path))
        return NULL;
    PyObject *result = NULL;
    Search search = {.frames = path.len, .candidates = COUNT(support, double)};
    search.longest = COUNT(durations, double) / STATES / Py_MAX(search.candidates, 1);
    const Py_ssize_t frames = search.frames, lengths = STATES * search.longest;
    Lanes *room = NULL;
    if (!frames || !lengths || search.candidates < 1 || search.candidates > LANES ||
        COUNT(evidence, double) != STATES * frames) {
        sizes_disagree();
    } else if (!(room = PyMem_Malloc((2 * lengths + 5 * frames + 1) * sizeof(Lanes)))) {
        PyErr_NoMemory();
    } else {
        search.whole = room;
        search.partial = room + lengths;
        search.entries = room + 2 * lengths;
        search.totals = (double *)(search.entries + STATES * frames);
        tabulate(&search, evidence.buf, durations.buf, bonus);
        forward(&search);
        result = PyFloat_FromDouble(trace_back(&search, support.buf, path.buf));
    }
    PyMem_Free(room);
    PyBuffer_Release(&evidence);
    PyBuffer_Release(&durations);
    PyBuffer_Release(&support);
    PyBuffer_Release(&path);
    return result;
}

KERNEL_MODULE(_viterbi, best_path, "best_path(evidence, durations, support, bonus, path) -> score")
