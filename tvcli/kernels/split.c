/* ADMM's work between two transforms, for isotropic TV on a flat float32 picture:
 * projected = project(dual + rho G ahead); dual += relax (projected - dual); pull = G'dual. */
#include "portable.h"

enum { MOST_CHANNELS = 3 };

typedef struct {
    Py_ssize_t rows, columns, first, end;
    float rho, relax;
    int channels, wraps;
    const float *ahead, *down, *right; /* the last two multiply each channel's differences */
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

static PyObject *step(PyObject *Py_UNUSED(module), PyObject *args) {
    Call call = {.args = args};
    Job job;
    if (!PyArg_ParseTuple(numbers_of(args), "innpff(nn)", &job.channels, &job.rows, &job.columns, &job.wraps, &job.rho,
                          &job.relax, &job.first, &job.end))
        return NULL;
    const Py_ssize_t samples = job.channels * job.rows * job.columns;
    require(&call, (job.channels == 1 || job.channels == 3) && job.columns > 0);
    require(&call, 0 <= job.first && job.first < job.rows && job.first <= job.end && job.end <= job.rows);
    job.ahead = take(&call, 'f', READ, samples);
    job.dual = take(&call, 'f', WRITE, 2 * samples);
    job.projected = take(&call, 'f', WRITE, 2 * samples);
    job.pull = take(&call, 'f', WRITE, samples);
    job.down = take(&call, 'f', READ, job.channels);
    job.right = take(&call, 'f', READ, job.channels);
    if (begin(&call)) run_any(&job);
    return finish(&call);
}

MODULE(_split, EXPORT(step))
