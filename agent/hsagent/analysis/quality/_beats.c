/* The gate's measures of the beat. beat_measures_numpy in beats.py describes them and is the oracle. */
#include "../kernels.h"

#define STATES 4
#define COLUMNS 7
#define BANDS 5
#define FRAME_HZ 50
#define LONGEST 500 /* Frames. */
#define SPAN 27
#define MEASURES 47
#define FOR(i, count) for (Py_ssize_t i = 0; i < (count); i++)

static const int BAND_COLUMNS[BANDS] = {4, 3, 2, 5, 6};

typedef struct {
    Py_ssize_t frames;
    const int8_t *states;
    double logs[BANDS][LONGEST], spread[BANDS];
} Window;

static double sum_of(const double *values, Py_ssize_t count)
{
    double sum = 0;
    FOR(i, count) sum += values[i];
    return sum;
}

static Py_ssize_t argmax(const double *values, Py_ssize_t count)
{
    Py_ssize_t best = 0;
    FOR(i, count) best = values[i] > values[best] ? i : best;
    return best;
}

static double max_of(const double *values, Py_ssize_t count) { return values[argmax(values, count)]; }

/* Takes away the mean, and returns the sum of the squares that are left. */
static double centre(double *values, Py_ssize_t count)
{
    const double mean = sum_of(values, count) / count;
    double squares = 0;
    FOR(i, count) values[i] -= mean, squares += values[i] * values[i];
    return squares;
}

static int ascending(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static void take_logs(Window *w, const double *envelopes)
{
    double least = 0;
    FOR(t, w->frames) least += 1e-3 * envelopes[t * COLUMNS + 1] / w->frames;
    FOR(b, BANDS) {
        FOR(t, w->frames) w->logs[b][t] = log(envelopes[t * COLUMNS + BAND_COLUMNS[b]] + least);
        w->spread[b] = sqrt(centre(w->logs[b], w->frames) / w->frames) + 1e-6;
    }
}

static double mean_in_state(const Window *w, const double *values, Py_ssize_t state)
{
    double sum = 0, count = 0;
    FOR(t, w->frames) if (w->states[t] == state) sum += values[t], count++;
    return sum / Py_MAX(count, 1);
}

static double *hearing(const Window *w, const double *posteriors, const double *beat, double *out)
{
    double heard[3][LONGEST], seconds[LONGEST / FRAME_HZ];
    const Py_ssize_t whole = w->frames / FRAME_HZ;
    FOR(t, w->frames) {
        heard[0][t] = beat[t];
        heard[1][t] = tanh(beat[t] / 2);
        heard[2][t] = posteriors[t * STATES + (w->states[t] & (STATES - 1))];
    }
    FOR(k, 3) *out++ = sum_of(heard[k], w->frames) / w->frames;
    FOR(k, 3) {
        FOR(s, whole) seconds[s] = sum_of(heard[k] + s * FRAME_HZ, FRAME_HZ) / FRAME_HZ;
        qsort(seconds, whole, sizeof(double), ascending);
        *out++ = seconds[0], *out++ = seconds[1], *out++ = seconds[whole - 1];
    }
    FOR(s, STATES) *out++ = mean_in_state(w, heard[2], s);
    return out;
}

static double *contrasts(const Window *w, double *out)
{
    double above[3][BANDS], sounds[BANDS], plain[BANDS];
    FOR(b, BANDS) {
        const double diastole = mean_in_state(w, w->logs[b], 3);
        FOR(s, 3) above[s][b] = (mean_in_state(w, w->logs[b], s) - diastole) / w->spread[b];
        sounds[b] = (above[0][b] + above[2][b]) / 2;
        plain[b] = sounds[b] * w->spread[b];
    }
    FOR(s, 3) *out++ = max_of(above[s], BANDS);
    FOR(b, BANDS) *out++ = sounds[b];
    FOR(b, BANDS) *out++ = w->spread[b];
    *out++ = max_of(sounds, BANDS), *out++ = max_of(plain, BANDS), *out++ = max_of(w->spread, BANDS);
    return out;
}

static void beat_to_beat(const Window *w, double *out)
{
    Py_ssize_t s1[LONGEST], beats = 0, intervals = 0;
    double systolic[LONGEST], evenness[BANDS];
    for (Py_ssize_t t = 1; t < w->frames; t++) {
        if (w->states[t] == 0 && w->states[t - 1] != 0)
            s1[beats++] = t;
        if (w->states[t] == 2 && w->states[t - 1] != 2 && beats)
            systolic[intervals++] = (double)(t - s1[beats - 1]);
    }
    if (beats < 2 || !intervals)
        return;
    const double period = (double)(s1[beats - 1] - s1[0]) / (beats - 1);
    const Py_ssize_t span = 3 + (Py_ssize_t)Py_MIN(0.8 * period, SPAN - 3);
    FOR(b, BANDS) {
        double total[SPAN] = {0}, shape[SPAN], least = 1e300, most = 0, squares = 0;
        FOR(n, beats) {
            FOR(i, span) shape[i] = w->logs[b][Py_MAX(0, Py_MIN(s1[n] + i - 3, w->frames - 1))];
            const double size = sqrt(centre(shape, span)) + 1e-9;
            FOR(i, span) total[i] += shape[i] / size;
            least = Py_MIN(least, size), most = Py_MAX(most, size);
        }
        FOR(i, span) squares += total[i] * total[i];
        out[b] = (squares - beats) / (beats * (beats - 1));
        evenness[b] = least / most;
    }
    const Py_ssize_t best = argmax(out, BANDS);
    const double usual = sum_of(systolic, intervals) / intervals, *logs = w->logs[best];
    double scatter = 0, rise = -1e300, fall = 1e300;
    FOR(n, intervals) scatter += fabs(systolic[n] - usual) / intervals;
    FOR(t, w->frames - 1) {
        rise = Py_MAX(rise, logs[t + 1] - logs[t]);
        fall = Py_MIN(fall, logs[t + 1] - logs[t]);
    }
    const double rest[] = {out[best], sum_of(out, BANDS), evenness[best], period,     usual,
                           usual / period, scatter,       rise,           rise + fall};
    memcpy(out + BANDS, rest, sizeof rest);
}

static PyObject *measure(PyObject *self, PyObject *args)
{
    Py_buffer envelopes, posteriors, heartbeat, states, measures;
    double clipped;
    (void)self;
    if (!PyArg_ParseTuple(args, "y*y*y*y*dw*", &envelopes, &posteriors, &heartbeat, &states,
                          &clipped, &measures))
        return NULL;
    const Py_ssize_t frames = states.len;
    const int fits = 2 * FRAME_HZ <= frames && frames <= LONGEST &&
                     COUNT(envelopes, double) == COLUMNS * frames &&
                     COUNT(posteriors, double) == STATES * frames &&
                     COUNT(heartbeat, double) == frames && COUNT(measures, double) == MEASURES;
    if (fits) {
        Window window;
        window.frames = frames, window.states = states.buf;
        take_logs(&window, envelopes.buf);
        double *out = memset(measures.buf, 0, measures.len);
        out = contrasts(&window, hearing(&window, posteriors.buf, heartbeat.buf, out));
        *out++ = clipped;
        beat_to_beat(&window, out);
    }
    PyBuffer_Release(&envelopes);
    PyBuffer_Release(&posteriors);
    PyBuffer_Release(&heartbeat);
    PyBuffer_Release(&states);
    PyBuffer_Release(&measures);
    return fits ? Py_BuildValue("") : sizes_disagree();
}

KERNEL_MODULE(_beats, measure, "measure(envelopes, log_posteriors, heartbeat, states, clipped, out)")
