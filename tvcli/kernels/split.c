/* ADMM's work between two transforms, for isotropic TV on a flat float32 picture. split.py describes the arguments. */
#include "portable.h"

enum { MOST_CHANNELS = 3 };
enum { AHEAD, DUAL, PROJECTED, PULL, BUFFERS };

typedef struct {
    Py_ssize_t rows, columns, first, end;
    float down[MOST_CHANNELS], right[MOST_CHANNELS], rho, relax;
    int channels, wraps;
    const float *ahead;
    float *dual, *projected, *pull;
} Job;

/* `count` sites from `site` on, whose neighbours lie `below` and `beside` further. */
INLINE void ascend(const Job *job, Py_ssize_t site, Py_ssize_t count, Py_ssize_t below, Py_ssize_t beside,
                   const int channels) {
    const Py_ssize_t plane = job->rows * job->columns;
    const float *ahead = job->ahead + site, relax = job->relax;
    float *dual = job->dual + site, *projected = job->projected + site, rise[2][MOST_CHANNELS];
    UNROLL for (int c = 0; c < channels; c++)
        rise[0][c] = job->rho * job->down[c], rise[1][c] = job->rho * job->right[c];
    INDEPENDENT for (Py_ssize_t j = 0; j < count; j++) {
        float risen[2][MOST_CHANNELS], squares = 0;
        UNROLL for (int c = 0; c < channels; c++) {
            UNROLL for (int k = 0; k < 2; k++) {
                float slope = ahead[c * plane + j + (k ? beside : below)] - ahead[c * plane + j];
                risen[k][c] = dual[(k * channels + c) * plane + j] + rise[k][c] * slope;
                squares += risen[k][c] * risen[k][c];
            }
        }
        const float scale = 1 / sqrtf(MAX(squares, 1));
        UNROLL for (int c = 0; c < channels; c++) {
            UNROLL for (int k = 0; k < 2; k++) {
                const Py_ssize_t at = (k * channels + c) * plane + j;
                projected[at] = scale * risen[k][c];
                dual[at] += relax * (scale * risen[k][c] - dual[at]);
            }
        }
    }
}

/* Without wrapping, the last row's and column's components are zero, so wrapping them in does no harm. */
INLINE void gather(const Job *job, Py_ssize_t row, int c) {
    const Py_ssize_t columns = job->columns, plane = job->rows * columns, site = c * plane + row * columns;
    const float *p = job->dual + site, *q = p + job->channels * plane, *above = row ? p - columns : p + plane - columns;
    const float down = job->down[c], right = job->right[c];
    float *pull = job->pull + site;
    pull[0] = down * (above[0] - p[0]) + right * (q[columns - 1] - q[0]);
    INDEPENDENT for (Py_ssize_t j = 1; j < columns; j++)
        pull[j] = down * (above[j] - p[j]) + right * (q[j - 1] - q[j]);
}

/* A band's first row needs the band above it, so it is gathered later, by a call for the empty band that starts there. */
INLINE void run(const Job *job, const int channels) {
    const Py_ssize_t rows = job->rows, columns = job->columns;
    for (Py_ssize_t row = job->first; row < job->end; row++) {
        /* At a border that does not wrap, a site is its own neighbour. */
        const Py_ssize_t below = row + 1 < rows ? columns : job->wraps * (1 - rows) * columns;
        ascend(job, row * columns, columns - 1, below, 1, channels);
        ascend(job, row * columns + columns - 1, 1, below, job->wraps * (1 - columns), channels);
        for (int c = 0; c < channels && row > job->first; c++) gather(job, row, c);
    }
    for (int c = 0; c < channels; c++)
        if (job->first == job->end) gather(job, job->first, c);
}

MULTIVERSION static void run_any(const Job *job) {
    if (job->channels == 1) run(job, 1);
    else run(job, 3);
}

static PyObject *step(PyObject *module, PyObject *args) {
    Job job = {0};
    PyObject *arrays[BUFFERS];
    Py_buffer views[BUFFERS] = {0};
    (void)module;
    if (!PyArg_ParseTuple(args, "OOOO(inn)(fff)(fff)pff(nn)", &arrays[AHEAD], &arrays[DUAL], &arrays[PROJECTED],
                          &arrays[PULL], &job.channels, &job.rows, &job.columns, &job.down[0], &job.down[1],
                          &job.down[2], &job.right[0], &job.right[1], &job.right[2], &job.wraps, &job.rho, &job.relax,
                          &job.first, &job.end) ||
        !take_arrays(arrays, "fr fw fw fw ", 0, views))
        return NULL;
    const Py_ssize_t bytes = job.channels * job.rows * job.columns * (Py_ssize_t)sizeof(float);
    const int fit = (job.channels == 1 || job.channels == 3) && job.columns > 0 && 0 <= job.first &&
                    job.first < job.rows && job.first <= job.end && job.end <= job.rows &&
                    views[AHEAD].len == bytes && views[PULL].len == bytes && views[DUAL].len == 2 * bytes &&
                    views[PROJECTED].len == 2 * bytes;
    if (fit) {
        job.ahead = views[AHEAD].buf, job.dual = views[DUAL].buf;
        job.projected = views[PROJECTED].buf, job.pull = views[PULL].buf;
        Py_BEGIN_ALLOW_THREADS
        unsigned mode = flush_denormals();
        run_any(&job);
        restore_denormals(mode);
        Py_END_ALLOW_THREADS
    }
    release_arrays(views, BUFFERS);
    if (!fit) return PyErr_Format(PyExc_ValueError, "the arrays do not fit the grid");
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {{"step", step, METH_VARARGS, "Update the multiplier."}, {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_split", NULL, 0, methods, NULL, NULL, NULL, NULL};

PyMODINIT_FUNC PyInit__split(void) { return PyModule_Create(&definition); }
