/* The dual step of steered TV on a list of sites in a plane. listed.py describes the arrays. */
#include "portable.h"

enum { DOWN, ACROSS, DOWN_DOWN, ACROSS_ACROSS, MIXED, PARTS }; /* of the gradient, then of the Hessian */
enum { NW, N, NE, W, CENTRE, E, SW, S, SE, AROUND };
enum { CHUNK = 256, PITCH = CHUNK + 16 };

#define ROOT_2 1.41421356f
#define EACH_PART UNROLL_LONG for (int k = 0; k < PARTS; k++)
#define ORDER (k >= DOWN_DOWN)

typedef struct {
    Py_ssize_t sites, pixels, channels;
    const int32_t *around;
    const float *picture, *matrices, *radii[2];
    float *fields[2], *divergence, *scratch;
    float step[2], huber, relax;
} Ascent;

/* x becomes A x in its first two parts and A X A in the rest. */
INLINE void steer(const float *matrix, Py_ssize_t pitch, float *x) {
    const float a = matrix[0], b = matrix[pitch], c = matrix[2 * pitch], down = x[DOWN];
    const float top[2] = {a * x[DOWN_DOWN] + c * x[MIXED], a * x[MIXED] + c * x[ACROSS_ACROSS]};
    const float bottom[2] = {c * x[DOWN_DOWN] + b * x[MIXED], c * x[MIXED] + b * x[ACROSS_ACROSS]};
    x[DOWN] = a * down + c * x[ACROSS];
    x[ACROSS] = c * down + b * x[ACROSS];
    x[DOWN_DOWN] = top[0] * a + top[1] * c;
    x[ACROSS_ACROSS] = bottom[0] * c + bottom[1] * b;
    x[MIXED] = top[0] * c + top[1] * b;
}

/* Gathering and scattering have loops of their own, so that the arithmetic between them is vectorised.
 * Scratch lines: two of squared lengths, then each channel's parts. */
MULTIVERSION static void ascend_chunk(const Ascent *job, Py_ssize_t site, Py_ssize_t count) {
    const Py_ssize_t n = job->sites, part_pitch = job->channels * n;
    const float *matrices = job->matrices + site;
    const float step[2] = {job->step[0], job->step[1]}, huber = job->huber, relax = job->relax;
    const int32_t *around = job->around + AROUND * site;
    float *squares = job->scratch;
    memset(squares, 0, 2 * PITCH * sizeof(float));

    for (Py_ssize_t c = 0; c < job->channels; c++) {
        const float *u = job->picture + c * job->pixels;
        const float *p[2] = {job->fields[0] + c * n + site, job->fields[1] + c * n + site};
        float *parts = squares + (2 + c * PARTS) * PITCH;
        for (Py_ssize_t j = 0; j < count; j++) {
            const int32_t *at = around + AROUND * j;
            const float centre = u[at[CENTRE]], down = u[at[S]] - centre, across = u[at[E]] - centre;
            parts[DOWN * PITCH + j] = down;
            parts[ACROSS * PITCH + j] = across;
            parts[DOWN_DOWN * PITCH + j] = down - (centre - u[at[N]]);
            parts[ACROSS_ACROSS * PITCH + j] = across - (centre - u[at[W]]);
            parts[MIXED * PITCH + j] = 0.25f * ((u[at[SE]] - u[at[SW]]) - (u[at[NE]] - u[at[NW]]));
        }
        INDEPENDENT for (Py_ssize_t j = 0; j < count; j++) {
            float x[PARTS], sums[2] = {0, 0};
            EACH_PART x[k] = parts[k * PITCH + j];
            steer(matrices + j, n, x);
            x[MIXED] *= ROOT_2;
            EACH_PART {
                const float risen = p[ORDER][(k - 2 * ORDER) * part_pitch + j] + step[ORDER] * x[k];
                parts[k * PITCH + j] = risen, sums[ORDER] += risen * risen;
            }
            squares[j] += sums[0], squares[PITCH + j] += sums[1];
        }
    }
    for (int order = 0; order < 2; order++) {
        const float *radii = job->radii[order] + site, rounding = step[order] * huber;
        float *line = squares + order * PITCH;
        INDEPENDENT for (Py_ssize_t j = 0; j < count; j++) {
            const float length = sqrtf(line[j]);
            line[j] = radii[j] / MAX(radii[j] + rounding, length);
        }
    }
    for (Py_ssize_t c = 0; c < job->channels; c++) {
        float *p[2] = {job->fields[0] + c * n + site, job->fields[1] + c * n + site};
        float *parts = squares + (2 + c * PARTS) * PITCH, *out = job->divergence + c * job->pixels;
        INDEPENDENT for (Py_ssize_t j = 0; j < count; j++) {
            float x[PARTS];
            EACH_PART {
                float *old = p[ORDER] + (k - 2 * ORDER) * part_pitch + j;
                x[k] = *old += relax * (parts[k * PITCH + j] * squares[ORDER * PITCH + j] - *old);
            }
            x[MIXED] *= 1 / ROOT_2;
            steer(matrices + j, n, x);
            EACH_PART parts[k * PITCH + j] = x[k];
        }
        for (Py_ssize_t j = 0; j < count; j++) {
            const int32_t *at = around + AROUND * j;
            const float north = parts[DOWN_DOWN * PITCH + j], south = north + parts[DOWN * PITCH + j];
            const float west = parts[ACROSS_ACROSS * PITCH + j], east = west + parts[ACROSS * PITCH + j];
            const float mixed = 0.5f * parts[MIXED * PITCH + j];
            out[at[NW]] += mixed, out[at[N]] += north, out[at[NE]] -= mixed;
            out[at[W]] += west, out[at[CENTRE]] -= (north + south) + (west + east), out[at[E]] += east;
            out[at[SW]] -= mixed, out[at[S]] += south, out[at[SE]] += mixed;
        }
    }
}

MULTIVERSION static int all_below(const uint32_t *indices, Py_ssize_t count, uint32_t limit) {
    uint32_t greatest = 0; /* a negative index reads as a huge one */
    for (Py_ssize_t i = 0; i < count; i++) greatest = MAX(greatest, indices[i]);
    return !count || greatest < limit;
}

static PyObject *ascend(PyObject *module, PyObject *args) {
    enum { TABLE, PICTURE, MATRICES, SLOPE_RADII, CURVE_RADII, SLOPES, CURVES, DIVERGENCE, BUFFERS };
    Ascent job = {0};
    PyObject *arrays[BUFFERS];
    Py_buffer v[BUFFERS] = {0};
    (void)module;
    if (!PyArg_ParseTuple(args, "(nnn)OOOOOOOOffff", &job.sites, &job.pixels, &job.channels, &arrays[TABLE],
                          &arrays[PICTURE], &arrays[MATRICES], &arrays[SLOPE_RADII], &arrays[CURVE_RADII], &arrays[SLOPES], &arrays[CURVES],
                          &arrays[DIVERGENCE], &job.step[0], &job.step[1], &job.huber, &job.relax) ||
        !take_arrays(arrays, "ir fr fr fr fr fw fw fw ", 0, v))
        return NULL;
    const Py_ssize_t n = job.sites, samples = job.channels * job.pixels, field = job.channels * n;
    const Py_ssize_t words[BUFFERS] = {AROUND * n, samples, 3 * n, n, n, 2 * field, 3 * field, samples};
    int fits = job.channels > 0 && job.pixels <= INT32_MAX;
    for (int i = 0; i < BUFFERS; i++) fits &= v[i].len == 4 * words[i];
    if (fits) fits = all_below(v[TABLE].buf, AROUND * n, (uint32_t)job.pixels);
    float *scratch = fits ? malloc((2 + job.channels * PARTS) * PITCH * sizeof(float)) : NULL;
    const int ready = scratch != NULL;
    if (ready) {
        job.around = v[TABLE].buf, job.picture = v[PICTURE].buf, job.matrices = v[MATRICES].buf;
        job.radii[0] = v[SLOPE_RADII].buf, job.radii[1] = v[CURVE_RADII].buf;
        job.fields[0] = v[SLOPES].buf, job.fields[1] = v[CURVES].buf;
        job.divergence = v[DIVERGENCE].buf, job.scratch = scratch;
        Py_BEGIN_ALLOW_THREADS
        unsigned mode = flush_denormals();
        memset(job.divergence, 0, samples * sizeof(float));
        for (Py_ssize_t site = 0; site < n; site += CHUNK) ascend_chunk(&job, site, MIN(CHUNK, n - site));
        restore_denormals(mode);
        Py_END_ALLOW_THREADS
        free(scratch);
    }
    release_arrays(v, BUFFERS);
    if (!fits) return PyErr_Format(PyExc_ValueError, "the arrays do not fit the list");
    return ready ? Py_BuildValue("") : PyErr_NoMemory();
}

static PyMethodDef methods[] = {{"ascend", ascend, METH_VARARGS, "The dual step."}, {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_listed", NULL, 0, methods, NULL, NULL, NULL, NULL};

PyMODINIT_FUNC PyInit__listed(void) { return PyModule_Create(&definition); }
