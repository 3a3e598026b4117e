/* Sums over the sites whose surroundings look alike. patches.py holds the same steps in NumPy. */
#include "portable.h"

enum { MOST_AXES = 3, LARGEST_RADIUS = 3 };

typedef struct {
    Py_ssize_t sites, channels, guides, axes, stride[MOST_AXES], match[MOST_AXES], spread[MOST_AXES];
    Py_ssize_t first, end; /* the sites whose sums are wanted */
    float allowance;
    const float *values, *guide, *strictness, *seen;
    float *sums;
} Job;

INLINE void sum_along(const float *x, float *out, Py_ssize_t count, Py_ssize_t stride, const int radius) {
    INDEPENDENT for (Py_ssize_t j = 0; j < count; j++) {
        float sum = x[j];
        UNROLL for (int d = 1; d <= radius; d++) sum += x[j - d * stride] + x[j + d * stride];
        out[j] = sum;
    }
}

/* Sum over a box. The `count` numbers in *x become fewer, and start at the first site whose box fits. */
INLINE Py_ssize_t sum_boxes(const Job *job, const Py_ssize_t *radii, float **x, float **spare, Py_ssize_t count) {
    for (int axis = 0; axis < job->axes; axis++) {
        Py_ssize_t radius = radii[axis], stride = job->stride[axis];
        if (!radius) continue;
        float *centres = *x + radius * stride, *out = *spare;
        count -= 2 * radius * stride;
        if (radius == 1) sum_along(centres, out, count, stride, 1);
        else if (radius == 2) sum_along(centres, out, count, stride, 2);
        else sum_along(centres, out, count, stride, 3);
        *spare = *x, *x = out;
    }
    return count;
}

static Py_ssize_t reach(const Job *job, const Py_ssize_t *radii) {
    Py_ssize_t sum = 0;
    for (int axis = 0; axis < job->axes; axis++) sum += radii[axis] * job->stride[axis];
    return sum;
}

INLINE void add_distances(const float *guide, Py_ssize_t sites, Py_ssize_t shift, float *x, Py_ssize_t count,
                          const int guides, const int fresh) {
    INDEPENDENT for (Py_ssize_t j = 0; j < count; j++) {
        float sum = fresh ? 0 : x[j];
        UNROLL for (int c = 0; c < guides; c++) {
            float difference = guide[c * sites + j + shift] - guide[c * sites + j];
            sum += difference * difference;
        }
        x[j] = sum;
    }
}

/* Each wanted site takes from the site `shift` after it and the site `shift` before it. */
INLINE void add_pairs(const Job *job, const float *weights, Py_ssize_t shift, float gain, Py_ssize_t channel,
                      const int channels, const int with_weights) {
    const Py_ssize_t sites = job->sites, count = job->end - job->first;
    const float *values = job->values + channel * sites + job->first, *seen = job->seen + job->first;
    float *totals = job->sums, *sums = job->sums + (2 + channel) * count;
    INDEPENDENT for (Py_ssize_t j = 0; j < count; j++) {
        float before = gain * weights[j] * seen[j - shift], after = gain * weights[j + shift] * seen[j + shift];
        if (with_weights) totals[j] += before + after, totals[count + j] += before * before + after * after;
        UNROLL for (int c = 0; c < channels; c++)
            sums[c * count + j] += before * values[c * sites + j - shift] + after * values[c * sites + j + shift];
    }
}

MULTIVERSION static void add_shift(const Job *job, Py_ssize_t shift, float gain, float *x, float *spare) {
    const Py_ssize_t spread = reach(job, job->spread), margin = spread + reach(job, job->match);
    const float *guide = job->guide + job->first - shift - margin;
    Py_ssize_t count = job->end - job->first + shift + 2 * margin;
    if (job->guides == 3) add_distances(guide, job->sites, shift, x, count, 3, 1);
    else add_distances(guide, job->sites, shift, x, count, 1, 1);
    for (Py_ssize_t c = 1; c < job->guides && job->guides != 3; c++)
        add_distances(guide + c * job->sites, job->sites, shift, x, count, 1, 0);
    count = sum_boxes(job, job->match, &x, &spare, count);

    const float *strictness = job->strictness + job->first - shift - spread, allowance = job->allowance;
    INDEPENDENT for (Py_ssize_t j = 0; j < count; j++) {
        float likeness = MAX(0, MIN(1, 1 + allowance - x[j] * (strictness[j] + strictness[j + shift])));
        likeness *= likeness, likeness *= likeness;
        x[j] = likeness * likeness;
    }
    sum_boxes(job, job->spread, &x, &spare, count);

    if (job->channels == 3) add_pairs(job, x, shift, gain, 0, 3, 1);
    else add_pairs(job, x, shift, gain, 0, 1, 1);
    for (Py_ssize_t c = 1; c < job->channels && job->channels != 3; c++) add_pairs(job, x, shift, gain, c, 1, 0);
}

enum { VALUES, GUIDE, STRICTNESS, SEEN, SHIFTS, GAINS, SUMS, BUFFERS };

static int job_fits(const Job *job, const Py_buffer *views, Py_ssize_t count) {
    const Py_ssize_t plane = job->sites * sizeof(float), margin = reach(job, job->match) + reach(job, job->spread);
    const int64_t *shifts = views[SHIFTS].buf;
    for (int axis = 0; axis < job->axes; axis++)
        if (job->stride[axis] < 1 || MIN(job->match[axis], job->spread[axis]) < 0 ||
            MAX(job->match[axis], job->spread[axis]) > LARGEST_RADIUS)
            return 0;
    for (Py_ssize_t i = 0; i < count; i++)
        if (shifts[i] < 1 || shifts[i] + margin > MIN(job->first, job->sites - job->end)) return 0;
    return job->first < job->end && job->channels > 0 && job->guides > 0 && views[SEEN].len == plane &&
           views[GAINS].len == count * (Py_ssize_t)sizeof(float) &&
           views[SUMS].len == (2 + job->channels) * (job->end - job->first) * (Py_ssize_t)sizeof(float);
}

static PyObject *gather(PyObject *module, PyObject *args) {
    Job job = {.axes = MOST_AXES};
    Py_buffer views[BUFFERS] = {0};
    (void)module;
    if (!PyArg_ParseTuple(args, "y*y*y*y*y*y*w*(nnn)(nnn)(nnn)nnf", &views[VALUES], &views[GUIDE], &views[STRICTNESS],
                          &views[SEEN], &views[SHIFTS], &views[GAINS], &views[SUMS], &job.stride[0], &job.stride[1],
                          &job.stride[2], &job.match[0], &job.match[1], &job.match[2], &job.spread[0], &job.spread[1],
                          &job.spread[2], &job.first, &job.end, &job.allowance))
        return NULL;
    const Py_ssize_t plane = MAX(views[STRICTNESS].len, 1), count = views[SHIFTS].len / sizeof(int64_t);
    job.sites = plane / sizeof(float), job.channels = views[VALUES].len / plane, job.guides = views[GUIDE].len / plane;
    job.values = views[VALUES].buf, job.guide = views[GUIDE].buf, job.strictness = views[STRICTNESS].buf;
    job.seen = views[SEEN].buf, job.sums = views[SUMS].buf;
    const Py_ssize_t pitch = (job.sites + 15) / 16 * 16;
    const int fits = job_fits(&job, views, count);
    void *memory = fits ? malloc((2 * pitch + 16) * sizeof(float)) : NULL;
    if (memory) {
        float *scratch = (float *)(((uintptr_t)memory + 63) & ~(uintptr_t)63);
        const int64_t *shifts = views[SHIFTS].buf;
        const float *gains = views[GAINS].buf;
        Py_BEGIN_ALLOW_THREADS
        unsigned mode = flush_denormals();
        for (Py_ssize_t i = 0; i < count; i++)
            add_shift(&job, (Py_ssize_t)shifts[i], gains[i], scratch, scratch + pitch);
        restore_denormals(mode);
        Py_END_ALLOW_THREADS
    }
    for (int i = 0; i < BUFFERS; i++) PyBuffer_Release(&views[i]);
    if (!fits) return PyErr_Format(PyExc_ValueError, "the arrays do not fit the search");
    if (!memory) return PyErr_NoMemory();
    free(memory);
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {{"gather", gather, METH_VARARGS, "Add up alike sites."}, {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_patches", NULL, 0, methods, NULL, NULL, NULL, NULL};

PyMODINIT_FUNC PyInit__patches(void) { return PyModule_Create(&definition); }
