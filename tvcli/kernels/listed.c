/* The primal and dual steps of steered TV on a list of sites in a plane. solvers/pdhg/listed.py calls them. */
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

static PyObject *ascend(PyObject *Py_UNUSED(module), PyObject *args) {
    Call call = {.args = args};
    Ascent job;
    Py_ssize_t first, end;
    if (!PyArg_ParseTuple(numbers_of(args), "nnnffff(nn)", &job.sites, &job.pixels, &job.channels, &job.step[0],
                          &job.step[1], &job.huber, &job.relax, &first, &end))
        return NULL;
    require(&call, job.channels > 0 && job.pixels <= INT32_MAX && 0 <= first && end <= job.sites);
    job.around = take(&call, 'i', READ, AROUND * job.sites);
    job.picture = take(&call, 'f', READ, job.channels * job.pixels);
    job.matrices = take(&call, 'f', READ, 3 * job.sites);
    for (int order = 0; order < 2; order++) job.radii[order] = take(&call, 'f', READ, job.sites);
    job.fields[0] = take(&call, 'f', WRITE, 2 * job.channels * job.sites);
    job.fields[1] = take(&call, 'f', WRITE, 3 * job.channels * job.sites);
    job.divergence = take(&call, 'f', WRITE, job.channels * job.pixels);
    job.scratch = scratch(&call, (2 + job.channels * PARTS) * PITCH * sizeof(float));
    if (begin(&call))
        for (Py_ssize_t site = first; site < end; site += CHUNK) {
            const Py_ssize_t count = MIN(CHUNK, end - site);
            require(&call, all_below((const uint32_t *)job.around + AROUND * site, AROUND * count, (uint32_t)job.pixels));
            if (call.state) break;
            ascend_chunk(&job, site, count);
        }
    return finish(&call);
}

typedef struct {
    Py_ssize_t pixels, first, end;
    float mix[3][3], steps[3], momentum, relax;
} Descent;

INLINE void descend_run(const Descent job, float *image, float *divergence, float *ahead, const int channels) {
    INDEPENDENT for (Py_ssize_t j = job.first; j < job.end; j++) {
        float mixed[3] = {0, 0, 0};
        UNROLL for (int c = 0; c < channels; c++) {
            float move = 0;
            UNROLL for (int k = 0; k < channels; k++) move += job.mix[k][c] * divergence[k * job.pixels + j];
            move *= job.steps[c];
            const float extrapolated = image[c * job.pixels + j] - (1 + job.momentum) * move;
            image[c * job.pixels + j] -= job.relax * move;
            UNROLL for (int k = 0; k < channels; k++) mixed[k] += job.mix[k][c] * extrapolated;
        }
        UNROLL for (int k = 0; k < channels; k++)
            ahead[k * job.pixels + j] = mixed[k], divergence[k * job.pixels + j] = 0;
    }
}

MULTIVERSION static void descend_any(const Descent *job, float *image, float *divergence, float *ahead, int channels) {
    if (channels == 1) descend_run(*job, image, divergence, ahead, 1);
    else descend_run(*job, image, divergence, ahead, 3);
}

static PyObject *descend(PyObject *Py_UNUSED(module), PyObject *args) {
    Call call = {.args = args};
    Descent job = {0};
    int channels;
    if (!PyArg_ParseTuple(numbers_of(args), "inff(nn)", &channels, &job.pixels, &job.momentum, &job.relax, &job.first,
                          &job.end))
        return NULL;
    require(&call, (channels == 1 || channels == 3) && 0 <= job.first && job.end <= job.pixels);
    const float *mix = take(&call, 'f', READ, channels * channels);
    const float *steps = take(&call, 'f', READ, channels);
    float *image = take(&call, 'f', WRITE, channels * job.pixels);
    float *divergence = take(&call, 'f', WRITE, channels * job.pixels);
    float *ahead = take(&call, 'f', WRITE, channels * job.pixels);
    if (begin(&call)) {
        memcpy(job.mix, mix, channels * channels * sizeof(float)), memcpy(job.steps, steps, channels * sizeof(float));
        descend_any(&job, image, divergence, ahead, channels);
    }
    return finish(&call);
}

MODULE(_listed, EXPORT(ascend), EXPORT(descend))
