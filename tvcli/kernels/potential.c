/* ADMM's linear step for the OSV model, as a polynomial of the Laplacian. solvers/admm/polynomial.py describes the arguments. */
#include "portable.h"

enum { TILE_ROWS = 32, TILE_COLUMNS = 1024 };

typedef struct {
    Py_ssize_t rows, columns, terms, first, end;
    float lam, relax;
    const float *coefficients, *data, *pull, *potential;
    float *moved, *ahead, *scratch;
} Job;

/* The sample that stands at a place of an axis whose ends are mirrored. */
INLINE Py_ssize_t mirrored(Py_ssize_t at, Py_ssize_t size) {
    at = (at < 0 ? -1 - at : at) % (2 * size);
    return at < size ? at : 2 * size - 1 - at;
}

/* Copy a row's columns from `left` on, which may lie past its ends. */
INLINE void copy_row(const float *row, Py_ssize_t size, Py_ssize_t left, Py_ssize_t count, float *out) {
    const Py_ssize_t first = MAX(-left, 0), end = MIN(count, size - left);
    for (Py_ssize_t j = 0; j < first; j++) out[j] = row[mirrored(left + j, size)];
    memcpy(out + first, row + left + first, (end - first) * sizeof(float));
    for (Py_ssize_t j = end; j < count; j++) out[j] = row[mirrored(left + j, size)];
}

/* Each term of the polynomial spoils one more pixel of the tile's rim, and so does the last Laplacian. */
MULTIVERSION static void run_tile(const Job *job, Py_ssize_t top, Py_ssize_t left) {
    const Py_ssize_t rows = MIN(TILE_ROWS, job->end - top), columns = MIN(TILE_COLUMNS, job->columns - left);
    const Py_ssize_t halo = job->terms, pitch = columns + 2 * halo, size = (rows + 2 * halo) * pitch;
    float *potential = job->scratch, *residual = potential + size, *last = residual + size, *next = last + size;
    const float lam = job->lam, relax = job->relax, highest = job->coefficients[job->terms - 1];
    for (Py_ssize_t i = 0; i < rows + 2 * halo; i++) {
        const Py_ssize_t row = mirrored(top - halo + i, job->rows) * job->columns;
        copy_row(job->potential + row, job->columns, left - halo, pitch, potential + i * pitch);
        copy_row(job->pull + row, job->columns, left - halo, pitch, residual + i * pitch);
        INDEPENDENT for (Py_ssize_t j = i * pitch; j < (i + 1) * pitch; j++) {
            residual[j] = potential[j] + lam * residual[j];
            last[j] = highest * residual[j], next[j] = 0;
        }
    }
    for (Py_ssize_t k = job->terms - 2; k >= 0; k--) { /* Clenshaw's recurrence */
        const Py_ssize_t rim = (job->terms - 1 - k) * pitch;
        const float coefficient = job->coefficients[k], share = k ? 0.5f : 0.25f;
        INDEPENDENT for (Py_ssize_t j = rim; j < size - rim; j++)
            next[j] = coefficient * residual[j] - next[j] +
                      share * ((last[j - 1] + last[j + 1]) + (last[j - pitch] + last[j + pitch]));
        float *const swapped = last;
        last = next, next = swapped;
    }
    INDEPENDENT for (Py_ssize_t j = (halo - 1) * pitch; j < size - (halo - 1) * pitch; j++)
        next[j] = potential[j] - 2 * last[j];
    for (Py_ssize_t i = 0; i < rows; i++) {
        const Py_ssize_t at = (top + i) * job->columns + left, own = (halo + i) * pitch + halo;
        const float *x = next + own, *data = job->data + at;
        float *moved = job->moved + at, *ahead = job->ahead + at;
        INDEPENDENT for (Py_ssize_t j = 0; j < columns; j++) {
            moved[j] = potential[own + j] - relax * last[own + j];
            ahead[j] = data[j] + (4 * x[j] - ((x[j - 1] + x[j + 1]) + (x[j - pitch] + x[j + pitch])));
        }
    }
}

static PyObject *step(PyObject *Py_UNUSED(module), PyObject *args) {
    Call call = {.args = args};
    Job job;
    if (!PyArg_ParseTuple(numbers_of(args), "nnnff(nn)", &job.terms, &job.rows, &job.columns, &job.lam, &job.relax,
                          &job.first, &job.end))
        return NULL;
    require(&call, job.terms > 0 && job.columns > 0 && 0 <= job.first && job.first < job.end && job.end <= job.rows);
    job.coefficients = take(&call, 'f', READ, job.terms);
    job.data = take(&call, 'f', READ, job.rows * job.columns);
    job.pull = take(&call, 'f', READ, job.rows * job.columns);
    job.potential = take(&call, 'f', READ, job.rows * job.columns);
    job.moved = take(&call, 'f', WRITE, job.rows * job.columns);
    job.ahead = take(&call, 'f', WRITE, job.rows * job.columns);
    const Py_ssize_t tile = (TILE_ROWS + 2 * job.terms) * (MIN(TILE_COLUMNS, job.columns) + 2 * job.terms);
    job.scratch = scratch(&call, 4 * tile * sizeof(float));
    if (begin(&call))
        for (Py_ssize_t top = job.first; top < job.end; top += TILE_ROWS)
            for (Py_ssize_t left = 0; left < job.columns; left += TILE_COLUMNS) run_tile(&job, top, left);
    return finish(&call);
}

MODULE(_potential, EXPORT(step))
