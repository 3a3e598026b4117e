/* The two halves of a primal-dual step for steered TV, on some layers. solvers/shared/steered_sweep.py calls them. */
#include "portable.h"

enum { LAYERS, ROWS, COLUMNS, AXES }; /* a flat picture has one row in each layer */
enum { MOST_PARTS = 9, CHUNK = 256, GAP = 16, PITCH = CHUNK + GAP };
enum { SQUARES, ABSOLUTE, POISSON };

#define GROUP 16
#define ROOT_2 1.41421356f
#define PAIRS(d) ((d) * ((d) + 1) / 2)
#define PARTS(d) ((d) + PAIRS(d)) /* of the gradient, then of the Hessian */
#define ENTRY(a, b, d) ((a) == (b) ? (a) : (d) + (a) + (b) - 1) /* of a stored symmetric matrix */
#define EACH(index, from, to) UNROLL_LONG for (int index = from; index < to; index++)

typedef struct {
    Py_ssize_t sites[AXES], stride[AXES], site_count, padded_count, channels;
    int dimensions, frame;
    float slope[AXES];
} Shape;

typedef struct {
    const float *picture, *matrices, *radii[2], *weights;
    const uint8_t *busy; /* for each GROUP of columns, whether it is worth a step; NULL for all */
    float *fields[2], *divergence, *scratch;
    float step[2], huber, relax;
    double variation, slack;
} Ascent;

INLINE int axis_of(int a, const int d) { return d == 2 && a == 1 ? COLUMNS : a; }

INLINE Py_ssize_t padded_index(const Shape *shape, Py_ssize_t layer, Py_ssize_t row, int border) {
    const Py_ssize_t in_layer = shape->dimensions == 3 ? (row + border) * shape->stride[ROWS] : 0;
    return (layer + border) * shape->stride[LAYERS] + in_layer + border;
}

/* x becomes A x in its first d parts and A X A in the rest. */
INLINE void steer(const float *matrices, Py_ssize_t pitch, float *x, const int d) {
    float m[6], vector[3], product[3][3];
    EACH(k, 0, PAIRS(d)) m[k] = matrices[k * pitch];
    EACH(a, 0, d) {
        vector[a] = 0;
        EACH(k, 0, d) vector[a] += m[ENTRY(a, k, d)] * x[k];
        EACH(b, 0, d) {
            product[a][b] = 0;
            EACH(k, 0, d) product[a][b] += m[ENTRY(a, k, d)] * x[d + ENTRY(k, b, d)];
        }
    }
    EACH(a, 0, d) {
        x[a] = vector[a];
        EACH(b, 0, d) if (b >= a) {
            x[d + ENTRY(a, b, d)] = 0;
            EACH(k, 0, d) x[d + ENTRY(a, b, d)] += product[a][k] * m[ENTRY(k, b, d)];
        }
    }
}

/* One run of columns. Scratch lines: two of squared lengths, one of pairings, the parts on their way back
 * to the picture, then each channel's parts before they are projected. */
INLINE void ascend_chunk(const Shape *shape, Ascent *job, Py_ssize_t site, Py_ssize_t padded, Py_ssize_t count,
                         const int d, const int measure) {
    const Py_ssize_t n = shape->site_count, channels = shape->channels;
    const float *matrices = job->matrices + site, *radii[2] = {job->radii[0] + site, job->radii[1] + site};
    const float step[2] = {job->step[0], job->step[1]}, huber = job->huber, relax = job->relax;
    float *squares = job->scratch, *paired = squares + 2 * PITCH, *back = squares + 3 * PITCH;
    Py_ssize_t stride[3];
    EACH(a, 0, d) stride[a] = a == d - 1 ? 1 : shape->stride[a];
    memset(squares, 0, 3 * PITCH * sizeof(float));

    for (Py_ssize_t c = 0; c < channels; c++) {
        const float *u = job->picture + c * shape->padded_count + padded;
        const float *p[2] = {job->fields[0] + c * n + site, job->fields[1] + c * n + site};
        float *risen = back + (1 + c) * PARTS(d) * PITCH, first[3], second[6];
        EACH(a, 0, d) {
            first[a] = job->weights[c] * shape->slope[axis_of(a, d)];
            EACH(b, 0, d)
            if (b >= a) second[ENTRY(a, b, d)] = first[a] * shape->slope[axis_of(b, d)] * (a == b ? 1 : 0.25f);
        }
        INDEPENDENT for (Py_ssize_t j = 0; j < count; j++) {
            float x[MOST_PARTS], sums[2] = {0, 0}, pairing = 0;
            EACH(a, 0, d) {
                const float *after = u + j + stride[a], *before = u + j - stride[a];
                x[a] = first[a] * (*after - u[j]);
                x[d + a] = second[a] * ((*after - u[j]) - (u[j] - *before));
                EACH(b, 0, d)
                if (b > a) x[d + ENTRY(a, b, d)] = second[ENTRY(a, b, d)] * ((after[stride[b]] - after[-stride[b]]) -
                                                                             (before[stride[b]] - before[-stride[b]]));
            }
            steer(matrices + j, n, x, d);
            EACH(k, 0, PARTS(d)) {
                float z = k < 2 * d ? x[k] : ROOT_2 * x[k], old = p[k >= d][(k < d ? k : k - d) * channels * n + j];
                if (measure) pairing += old * z;
                else z = risen[k * PITCH + j] = old + step[k >= d] * z;
                sums[k >= d] += z * z;
            }
            squares[j] += sums[0], squares[PITCH + j] += sums[1];
            if (measure) paired[j] += pairing;
        }
    }
    if (measure) {
        float variation = 0, slack = 0;
#pragma omp simd reduction(+ : variation, slack)
        for (Py_ssize_t j = 0; j < count; j++) {
            float length = radii[0][j] * sqrtf(squares[j]) + radii[1][j] * sqrtf(squares[PITCH + j]);
            variation += length, slack += length - paired[j];
        }
        job->variation += variation, job->slack += slack;
        return;
    }
    EACH(order, 0, 2) {
        INDEPENDENT for (Py_ssize_t j = 0; j < count; j++) {
            float radius = radii[order][j], length = sqrtf(squares[order * PITCH + j]);
            squares[order * PITCH + j] = radius / MAX(radius + step[order] * huber, length);
        }
    }
    EACH(k, 0, PARTS(d)) back[k * PITCH + count] = back[k * PITCH + count + 1] = 0;

    for (Py_ssize_t c = 0; c < channels; c++) {
        float *p[2] = {job->fields[0] + c * n + site, job->fields[1] + c * n + site};
        const float *risen = back + (1 + c) * PARTS(d) * PITCH;
        float factor[MOST_PARTS], *out = job->divergence + c * shape->padded_count + padded;
        EACH(a, 0, d) {
            factor[a] = job->weights[c] * shape->slope[axis_of(a, d)];
            EACH(b, 0, d)
            if (b >= a) factor[d + ENTRY(a, b, d)] = factor[a] * shape->slope[axis_of(b, d)] * (a == b ? 1 : 0.5f);
        }
        INDEPENDENT for (Py_ssize_t j = 0; j < count; j++) {
            float x[MOST_PARTS];
            EACH(k, 0, PARTS(d)) {
                float *old = p[k >= d] + (k < d ? k : k - d) * channels * n + j;
                *old += relax * (risen[k * PITCH + j] * squares[(k >= d) * PITCH + j] - *old);
                x[k] = k < 2 * d ? *old : *old * (1 / ROOT_2);
            }
            steer(matrices + j, n, x, d);
            EACH(k, 0, PARTS(d)) back[k * PITCH + j] = factor[k] * x[k];
        }
        /* The transposed differences reach one column further on each side, where the lines hold zeros. */
        INDEPENDENT for (Py_ssize_t j = -1; j <= count; j++) {
            const float *slope = back + j, *curve = back + d * PITCH + j;
            const int last = (d - 1) * PITCH;
            float centre = slope[last - 1] - slope[last] + curve[last - 1] - 2 * curve[last] + curve[last + 1];
            EACH(a, 0, d - 1) {
                const float *mixed = curve + ENTRY(a, d - 1, d) * PITCH;
                centre -= slope[a * PITCH] + 2 * curve[a * PITCH];
                out[j + stride[a]] += slope[a * PITCH] + curve[a * PITCH] + (mixed[-1] - mixed[1]);
                out[j - stride[a]] += curve[a * PITCH] - (mixed[-1] - mixed[1]);
            }
            out[j] += centre;
            if (d == 3) {
                const float mixed = curve[ENTRY(0, 1, 3) * PITCH];
                out[j + stride[0] + stride[1]] += mixed, out[j - stride[0] - stride[1]] += mixed;
                out[j + stride[0] - stride[1]] -= mixed, out[j - stride[0] + stride[1]] -= mixed;
            }
        }
    }
}

MULTIVERSION static void ascend_row(const Shape *shape, Ascent *job, Py_ssize_t layer, Py_ssize_t row) {
    const Py_ssize_t columns = shape->sites[COLUMNS];
    const Py_ssize_t line = layer * shape->sites[ROWS] + row;
    const uint8_t *busy = job->busy ? job->busy + line * ((columns + GROUP - 1) / GROUP) : NULL;
    for (Py_ssize_t column = 0, count; column < columns; column += count ? count : GROUP) {
        const Py_ssize_t most = MIN(CHUNK, columns - column);
        for (count = 0; count < most && (!busy || busy[(column + count) / GROUP]);) count = MIN(count + GROUP, most);
        if (!count) continue;
        const Py_ssize_t site = line * columns + column, padded = padded_index(shape, layer, row, 1) + column;
        if (shape->dimensions == 2 && job->divergence) ascend_chunk(shape, job, site, padded, count, 2, 0);
        else if (shape->dimensions == 2) ascend_chunk(shape, job, site, padded, count, 2, 1);
        else if (job->divergence) ascend_chunk(shape, job, site, padded, count, 3, 0);
        else ascend_chunk(shape, job, site, padded, count, 3, 1);
    }
}

typedef struct {
    int misfit;
    float step, lam, momentum, relax;
} Descent;

INLINE void descend_line(const Descent *job, const float *f, const uint8_t *missing, float *u, float *divergence,
                         float *ahead, Py_ssize_t count, const int misfit, const int masked) {
    const float step = job->step, reach = 1 + job->momentum, relax = job->relax;
    const float pull = misfit == SQUARES ? step / (step + job->lam) : step / job->lam;
    INDEPENDENT for (Py_ssize_t j = 0; j < count; j++) {
        float move = -step * divergence[j], residual = f[j] - u[j] - move, towards;
        if (misfit == SQUARES) towards = pull * residual;
        if (misfit == ABSOLUTE) towards = MAX(-pull, MIN(residual, pull));
        if (misfit == POISSON) {
            float z = u[j] + move, half = (z - pull) / 2, larger = sqrtf(half * half + pull * f[j]) + fabsf(half);
            towards = (half >= 0 ? larger : pull * f[j] / MAX(larger, 1e-37f)) - z;
        }
        move += masked && missing[j] ? 0 : towards;
        ahead[j] = u[j] + reach * move;
        u[j] += relax * move;
        divergence[j] = 0;
    }
}

MULTIVERSION static void descend_row(const Descent *job, const float *f, const uint8_t *missing, float *u,
                                     float *divergence, float *ahead, Py_ssize_t count) {
    switch (2 * job->misfit + !!missing) {
    case 0: descend_line(job, f, missing, u, divergence, ahead, count, SQUARES, 0); break;
    case 1: descend_line(job, f, missing, u, divergence, ahead, count, SQUARES, 1); break;
    case 2: descend_line(job, f, missing, u, divergence, ahead, count, ABSOLUTE, 0); break;
    case 3: descend_line(job, f, missing, u, divergence, ahead, count, ABSOLUTE, 1); break;
    default: descend_line(job, f, missing, u, divergence, ahead, count, POISSON, 0); /* never with a mask */
    }
}

/* An "O&" converter for (sites, slopes, channels, dimensions, frame). */
static int read_shape(PyObject *object, void *address) {
    Shape *s = address;
    if (!PyArg_ParseTuple(object, "(nnn)(fff)nip", &s->sites[0], &s->sites[1], &s->sites[2], &s->slope[0], &s->slope[1],
                          &s->slope[2], &s->channels, &s->dimensions, &s->frame))
        return 0;
    const int flat = s->dimensions == 2 && s->sites[ROWS] == 1;
    if (!(flat || s->dimensions == 3) || s->channels < 1 || s->frame < 0 || s->frame > 1 ||
        MIN(s->sites[LAYERS], MIN(s->sites[ROWS], s->sites[COLUMNS])) < 1) {
        PyErr_SetString(PyExc_ValueError, "the grid is impossible");
        return 0;
    }
    s->stride[ROWS] = s->sites[COLUMNS] + 2;
    s->stride[LAYERS] = s->stride[ROWS] * (s->dimensions == 3 ? s->sites[ROWS] + 2 : 1);
    s->padded_count = s->stride[LAYERS] * (s->sites[LAYERS] + 2);
    s->site_count = s->sites[LAYERS] * s->sites[ROWS] * s->sites[COLUMNS];
    return 1;
}

/* With no divergence it takes no step, and adds R(u) and its excess over the fields' pairing with u to the sums. */
static PyObject *ascend(PyObject *Py_UNUSED(module), PyObject *args) {
    Call call = {.args = args};
    Shape shape;
    Ascent job = {0};
    Py_ssize_t from, to;
    if (!PyArg_ParseTuple(numbers_of(args), "O&ffff(nn)", read_shape, &shape, &job.step[0], &job.step[1], &job.huber,
                          &job.relax, &from, &to))
        return NULL;
    const Py_ssize_t n = shape.site_count, channels = shape.channels, padded = channels * shape.padded_count;
    const Py_ssize_t groups = (shape.sites[COLUMNS] + GROUP - 1) / GROUP;
    const int d = shape.dimensions;
    require(&call, from >= 0 && to <= shape.sites[LAYERS]);
    job.picture = take(&call, 'f', READ, padded);
    job.matrices = take(&call, 'f', READ, PAIRS(d) * n);
    for (int order = 0; order < 2; order++) job.radii[order] = take(&call, 'f', READ, n);
    job.weights = take(&call, 'f', READ, channels);
    job.fields[0] = take(&call, 'f', WRITE, d * channels * n);
    job.fields[1] = take(&call, 'f', WRITE, PAIRS(d) * channels * n);
    job.divergence = take(&call, 'f', WRITE | OR_NONE, padded);
    job.busy = take(&call, '?', READ | OR_NONE, shape.sites[LAYERS] * shape.sites[ROWS] * groups);
    double *sums = take(&call, 'd', job.divergence ? WRITE | OR_NONE : WRITE, 2);
    job.scratch = scratch(&call, (3 + (1 + channels) * PARTS(d)) * PITCH * sizeof(float));
    if (begin(&call)) {
        for (Py_ssize_t layer = from; layer < to; layer++)
            for (Py_ssize_t row = 0; row < shape.sites[ROWS]; row++) ascend_row(&shape, &job, layer, row);
        if (sums) sums[0] += job.variation, sums[1] += job.slack;
    }
    return finish(&call);
}

static PyObject *descend(PyObject *Py_UNUSED(module), PyObject *args) {
    Call call = {.args = args};
    Shape shape;
    Descent job;
    Py_ssize_t from, to;
    int each_sample; /* whether the mask has a plane for each channel */
    if (!PyArg_ParseTuple(numbers_of(args), "O&pifff(nn)", read_shape, &shape, &each_sample, &job.misfit, &job.lam,
                          &job.momentum, &job.relax, &from, &to))
        return NULL;
    const Py_ssize_t layers = shape.sites[LAYERS] - 2 * shape.frame, columns = shape.sites[COLUMNS] - 2 * shape.frame;
    const Py_ssize_t rows = shape.dimensions == 3 ? shape.sites[ROWS] - 2 * shape.frame : 1;
    const Py_ssize_t pixels = layers * rows * columns, channels = shape.channels;
    require(&call, from >= 0 && to <= layers);
    const float *data = take(&call, 'f', READ, channels * pixels);
    const uint8_t *missing = take(&call, '?', READ | OR_NONE, each_sample ? channels * pixels : pixels);
    float *picture = take(&call, 'f', WRITE, channels * pixels);
    float *divergence = take(&call, 'f', WRITE, channels * shape.padded_count);
    float *ahead = take(&call, 'f', WRITE, channels * shape.padded_count);
    const float *steps = take(&call, 'f', READ, channels);
    if (!begin(&call)) return finish(&call);
    for (Py_ssize_t c = 0; c < channels; c++) {
        job.step = steps[c];
        for (Py_ssize_t line = from * rows; line < to * rows; line++) {
            const Py_ssize_t pixel = line * columns, sample = c * pixels + pixel;
            const Py_ssize_t padded =
                c * shape.padded_count + padded_index(&shape, line / rows, line % rows, 1 + shape.frame);
            descend_row(&job, data + sample, missing ? missing + (each_sample ? sample : pixel) : NULL, picture + sample,
                        divergence + padded, ahead + padded, columns);
        }
    }
    return finish(&call);
}

MODULE(_steered, EXPORT(ascend), EXPORT(descend))
