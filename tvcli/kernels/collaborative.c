/* Collaborative filtering of groups of similar patches. collaborative.py holds the same steps in NumPy. */
#include "portable.h"

enum { SIDE = 8, AREA = SIDE * SIDE, CELL = 4, MOST_PATCHES = 16, STRIP = 24, LANES = 32, INDEX_MASK = 4095 };
enum { LINEAR, SQUARE, MEAN_GAIN, KEEP, RULE }; /* the fields of a Shrinkage */

#define EACH_LANE(l) _Pragma("omp simd") for (int l = 0; l < SIDE; l++)
#define EACH_ROW(i) UNROLL_LONG for (int i = 0; i < SIDE; i++)

typedef struct {
    Py_ssize_t channels, layers, rows, columns;
    int patches, depth, height, width; /* a search has depth x height x width places */
    int stride, phase[2];              /* of the lattice of references */
    const float *noisy, *pilot, *guide, *penalties, *spectrum, *rules, *window, *basis, *field;
    float *sums, transposed[AREA];
} Job;

typedef float Group[MOST_PATCHES][AREA];

/* The orthonormal DCT down the columns of a patch, by its even and odd halves. */
INLINE void dct_columns(const float *restrict c, const float *restrict x, Py_ssize_t pitch, float *restrict out) {
    EACH_LANE(l) {
        const float *p = x + l;
        float s0 = p[0] + p[7 * pitch], s1 = p[pitch] + p[6 * pitch];
        float s2 = p[2 * pitch] + p[5 * pitch], s3 = p[3 * pitch] + p[4 * pitch];
        float d0 = p[0] - p[7 * pitch], d1 = p[pitch] - p[6 * pitch];
        float d2 = p[2 * pitch] - p[5 * pitch], d3 = p[3 * pitch] - p[4 * pitch];
        out[l] = c[0] * ((s0 + s3) + (s1 + s2)), out[32 + l] = c[0] * ((s0 + s3) - (s1 + s2));
        out[16 + l] = c[16] * (s0 - s3) + c[17] * (s1 - s2), out[48 + l] = c[17] * (s0 - s3) - c[16] * (s1 - s2);
        out[8 + l] = c[8] * d0 + c[9] * d1 + c[10] * d2 + c[11] * d3;
        out[24 + l] = c[9] * d0 - c[11] * d1 - c[8] * d2 - c[10] * d3;
        out[40 + l] = c[10] * d0 - c[8] * d1 + c[11] * d2 + c[9] * d3;
        out[56 + l] = c[11] * d0 - c[10] * d1 + c[9] * d2 - c[8] * d3;
    }
}

/* Add the inverse of that, times the weights, to a patch of an image. */
INLINE void add_idct_columns(const float *restrict c, const float *restrict x, const float *restrict weights,
                             float *restrict out, Py_ssize_t pitch) {
    float patch[AREA];
    EACH_LANE(l) {
        const float *p = x + l;
        float a = c[0] * (p[0] + p[32]), b = c[0] * (p[0] - p[32]);
        float e = c[16] * p[16] + c[17] * p[48], f = c[17] * p[16] - c[16] * p[48];
        float d0 = c[8] * p[8] + c[9] * p[24] + c[10] * p[40] + c[11] * p[56];
        float d1 = c[9] * p[8] - c[11] * p[24] - c[8] * p[40] - c[10] * p[56];
        float d2 = c[10] * p[8] - c[8] * p[24] + c[11] * p[40] + c[9] * p[56];
        float d3 = c[11] * p[8] - c[10] * p[24] + c[9] * p[40] - c[8] * p[56];
        patch[l] = a + e + d0, patch[8 + l] = b + f + d1, patch[16 + l] = b - f + d2, patch[24 + l] = a - e + d3;
        patch[56 + l] = a + e - d0, patch[48 + l] = b + f - d1, patch[40 + l] = b - f - d2, patch[32 + l] = a - e - d3;
    }
    EACH_ROW(i) EACH_LANE(l) out[i * pitch + l] += weights[i * SIDE + l] * patch[i * SIDE + l];
}

/* A product of 8 x 8 matrices, which transforms along the rows with no transposition. */
INLINE void multiply(const float *restrict x, const float *restrict matrix, float *restrict out) {
    EACH_ROW(i) EACH_LANE(l) {
        float sum = 0;
        EACH_ROW(j) sum += x[i * SIDE + j] * matrix[j * SIDE + l];
        out[i * SIDE + l] = sum;
    }
}

INLINE void butterfly(float *restrict a, float *restrict b) {
    INDEPENDENT for (int j = 0; j < AREA; j++) {
        float sum = (a[j] + b[j]) * 0.70710678f;
        b[j] = (a[j] - b[j]) * 0.70710678f, a[j] = sum;
    }
}

INLINE void transform(const Job *job, const float *image, const Py_ssize_t *places, Group group) {
    float half[MOST_PATCHES][AREA];
    for (int k = 0; k < job->patches; k++) dct_columns(job->basis, image + places[k], job->columns, half[k]);
    for (int k = 0; k < job->patches; k++) multiply(half[k], job->transposed, group[k]);
    for (int step = 1; step < job->patches; step *= 2)
        for (int k = 0; k < job->patches; k += 2 * step) butterfly(group[k], group[k + step]);
}

INLINE void aggregate(const Job *job, Group group, const Py_ssize_t *places, const float *weights, float *sums) {
    float half[AREA];
    for (int step = job->patches / 2; step; step /= 2)
        for (int k = 0; k < job->patches; k += 2 * step) butterfly(group[k], group[k + step]);
    for (int k = 0; k < job->patches; k++) {
        multiply(group[k], job->basis, half);
        add_idct_columns(job->basis, half, weights, sums + places[k], job->columns);
    }
}

/* Shrink y in place, and return the sum of the squared gains. */
INLINE float shrink(Group y, Group p, const float *variance, float field, const float *rule, int patches) {
    const float square = rule[SQUARE], keep = rule[KEEP], mean = y[0][0];
    float precision[AREA], squares[AREA], total = 0;
    for (int j = 0; j < AREA; j++) precision[j] = rule[LINEAR] / (field * variance[j]), squares[j] = 0;
    for (int k = 0; k < patches; k++) {
        const float gain = k ? 1 : rule[MEAN_GAIN];
        INDEPENDENT for (int j = 0; j < AREA; j++) {
            float s = MIN(gain * p[k][j] * p[k][j] * precision[j], 1e6f), rest = 1 / (1 + s + square * s * s);
            y[k][j] += rest * (keep * p[k][j] - y[k][j]);
            squares[j] += (1 - rest) * (1 - rest);
        }
    }
    y[0][0] = mean;
#pragma omp simd reduction(+ : total)
    for (int j = 0; j < AREA; j++) total += squares[j];
    return total;
}

/* The principal axes of a group's colours, as rows: three power iterations from brightness, then a plane rotation. */
INLINE void principal_axes(Group *p, int patches, float axes[3][3]) {
    float s00 = 0, s01 = 0, s02 = 0, s11 = 0, s12 = 0, s22 = 0, means[3];
    const float *a = p[0][0], *b = p[1][0], *c = p[2][0];
    for (int i = 0; i < 3; i++) means[i] = p[i][0][0], p[i][0][0] = 0;
#pragma omp simd reduction(+ : s00, s01, s02, s11, s12, s22)
    for (int j = 0; j < patches * AREA; j++) {
        s00 += a[j] * a[j], s01 += a[j] * b[j], s02 += a[j] * c[j];
        s11 += b[j] * b[j], s12 += b[j] * c[j], s22 += c[j] * c[j];
    }
    for (int i = 0; i < 3; i++) p[i][0][0] = means[i];
    const double s[3][3] = {{s00 + 1e-3, s01, s02}, {s01, s11, s12}, {s02, s12, s22}};
    double v[3] = {1, 0, 0}, w[3], e[2][3], m[3] = {0, 0, 0};
    for (int turn = 0; turn < 3; turn++) {
        for (int i = 0; i < 3; i++) w[i] = s[i][0] * v[0] + s[i][1] * v[1] + s[i][2] * v[2];
        memcpy(v, w, sizeof v);
    }
    const double size = 1 / sqrt(v[0] * v[0] + v[1] * v[1] + v[2] * v[2]);
    for (int i = 0; i < 3; i++) v[i] *= size;
    for (int n = 0; n < 2; n++) /* Householder's reflection completes the basis */
        for (int i = 0; i < 3; i++) e[n][i] = (i == n + 1) - v[n + 1] * (v[i] + (i == 0)) / (1 + v[0]);
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++)
            m[0] += e[0][i] * s[i][j] * e[0][j], m[1] += e[0][i] * s[i][j] * e[1][j], m[2] += e[1][i] * s[i][j] * e[1][j];
    const double gap = m[0] - m[2], x = fabs(gap) + sqrt(gap * gap + 4 * m[1] * m[1]) + 1e-9;
    const double tangent = (gap < 0 ? -2 : 2) * m[1] / x, cosine = 1 / sqrt(1 + tangent * tangent);
    for (int i = 0; i < 3; i++) {
        axes[0][i] = (float)v[i];
        axes[1][i] = (float)(cosine * (e[0][i] + tangent * e[1][i]));
        axes[2][i] = (float)(cosine * (e[1][i] - tangent * e[0][i]));
    }
}

INLINE void rotate(Group *group, int patches, float axes[3][3], const int back) {
    float m[3][3], *a = group[0][0], *b = group[1][0], *c = group[2][0];
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++) m[i][j] = back ? axes[j][i] : axes[i][j];
    INDEPENDENT for (int j = 0; j < patches * AREA; j++) {
        float x = a[j], y = b[j], z = c[j];
        a[j] = m[0][0] * x + m[0][1] * y + m[0][2] * z;
        b[j] = m[1][0] * x + m[1][1] * y + m[1][2] * z;
        c[j] = m[2][0] * x + m[2][1] * y + m[2][2] * z;
    }
}

INLINE void filter_group(const Job *job, const Py_ssize_t *places, float field, Group *y) {
    const Py_ssize_t plane = job->layers * job->rows * job->columns;
    Group *p = job->pilot ? y + 3 : y;
    float axes[3][3], variance[AREA], weights[AREA], squares = (float)job->channels;
    for (int c = 0; c < job->channels; c++) {
        transform(job, job->noisy + c * plane, places, y[c]);
        if (job->pilot) transform(job, job->pilot + c * plane, places, p[c]);
    }
    if (job->channels == 3) {
        principal_axes(p, job->patches, axes);
        rotate(y, job->patches, axes, 0);
        if (job->pilot) rotate(p, job->patches, axes, 0);
        for (int c = 0; c < 3; c++) {
            const float *s = job->spectrum, *a = axes[c];
            for (int j = 0; j < AREA; j++)
                variance[j] = a[0] * a[0] * s[j] + a[1] * a[1] * s[AREA + j] + a[2] * a[2] * s[2 * AREA + j];
            squares += shrink(y[c], p[c], variance, field, job->rules + (c > 0) * RULE, job->patches);
        }
        rotate(y, job->patches, axes, 1);
    } else {
        squares += shrink(y[0], p[0], job->spectrum, field, job->rules, job->patches);
    }
    for (int j = 0; j < AREA; j++) weights[j] = job->window[j] * (1 / squares);
    for (int c = 0; c < job->channels; c++) aggregate(job, y[c], places, weights, job->sums + c * plane);
    for (int k = 0; k < job->patches; k++) {
        float *total = job->sums + job->channels * plane + places[k];
        EACH_ROW(i) EACH_LANE(l) total[i * job->columns + l] += weights[i * SIDE + l];
    }
}

/* The squared distance from a cell to each place of its search. The guide is padded by the search. */
INLINE void cell_distances(const Job *job, Py_ssize_t z, Py_ssize_t y, Py_ssize_t x, float *restrict out, const int width) {
    const Py_ssize_t pitch = job->columns + width - 1, layer = pitch * (job->rows + job->height - 1);
    const float *corner = job->guide + z * layer + y * pitch + x;
    const float *own = corner + job->depth / 2 * layer + job->height / 2 * pitch + width / 2;
    for (int dz = 0; dz < job->depth; dz++)
        for (int dy = 0; dy < job->height; dy++, out += width) {
            const float *other = corner + dz * layer + dy * pitch;
#pragma omp simd
            for (int dx = 0; dx < width; dx++) {
                float sums[CELL];
                UNROLL for (int i = 0; i < CELL; i++) {
                    sums[i] = 0;
                    UNROLL for (int j = 0; j < CELL; j++) {
                        float difference = own[i * pitch + j] - other[i * pitch + j + dx];
                        sums[i] += difference * difference;
                    }
                }
                out[dx] = (sums[0] + sums[1]) + (sums[2] + sums[3]);
            }
        }
}

/* The nearest places, in order. A key is a distance with its place in the lowest bits, so that keys never tie. */
INLINE void nearest(const Job *job, const float *above, const float *below, int count, int32_t *keys, Py_ssize_t *places) {
    const int padded = (count + LANES - 1) / LANES * LANES;
    int32_t least[LANES];
    INDEPENDENT for (int j = 0; j < count; j++) {
        union { float value; int32_t bits; } distance;
        distance.value = (above[j] + above[count + j]) + (below[j] + below[count + j]) + job->penalties[j];
        keys[j] = (distance.bits & ~INDEX_MASK) | j;
    }
    for (int j = count; j < padded; j++) keys[j] = INT32_MAX;
    for (int l = 0; l < LANES; l++) least[l] = keys[l];
    for (int j = LANES; j < padded; j += LANES)
#pragma omp simd
        for (int l = 0; l < LANES; l++) least[l] = MIN(least[l], keys[j + l]);
    for (int k = 0; k < job->patches; k++) {
        int32_t best = INT32_MAX, next = INT32_MAX;
#pragma omp simd reduction(min : best)
        for (int l = 0; l < LANES; l++) best = MIN(best, least[l]);
        const int place = best & INDEX_MASK, lane = place % LANES;
        places[k] = place, keys[place] = INT32_MAX;
        for (int j = lane; j < padded; j += LANES) next = MIN(next, keys[j]);
#pragma omp simd
        for (int l = 0; l < LANES; l++) least[l] = l == lane ? next : least[l];
    }
}

typedef struct {
    Group groups[6];
    int32_t keys[INDEX_MASK + 1], offsets[INDEX_MASK + 1];
    float cells[];
} Scratch;

/* The references whose top cells are in the rows of cells `from` to `to`. */
MULTIVERSION static void filter_band(const Job *job, Py_ssize_t from, Py_ssize_t to, Scratch *scratch) {
    const int count = job->depth * job->height * job->width;
    const Py_ssize_t across = job->columns / CELL - 1, down = job->rows / CELL - 1;
    const Py_ssize_t samples = job->layers * job->rows * job->columns, last = samples - (SIDE - 1) * job->columns - SIDE;
    for (int j = 0; j < count; j++) {
        const int dz = j / (job->height * job->width) - job->depth / 2, dy = j / job->width % job->height - job->height / 2;
        scratch->offsets[j] = (int32_t)((dz * job->rows + dy) * job->columns + j % job->width - job->width / 2);
    }
    for (Py_ssize_t z = 0; z < job->layers; z++)
        for (Py_ssize_t left = 0; left < across; left += STRIP)
            for (Py_ssize_t row = from; row <= to; row++) {
                const Py_ssize_t cells = MIN(STRIP, across - left);
                float *below = scratch->cells + (row & 1) * (STRIP + 1) * count;
                const float *above = scratch->cells + (~row & 1) * (STRIP + 1) * count;
                for (Py_ssize_t i = 0; i <= cells; i++) {
                    const Py_ssize_t y = CELL * row, x = CELL * (left + i);
                    if (job->width == 8) cell_distances(job, z, y, x, below + i * count, 8);
                    else if (job->width == 16) cell_distances(job, z, y, x, below + i * count, 16);
                    else cell_distances(job, z, y, x, below + i * count, 24);
                }
                for (Py_ssize_t i = 0; i < cells && row > from; i++) {
                    const Py_ssize_t top = row - 1, column = left + i;
                    const int border = top == 0 || column == 0 || top == down - 1 || column == across - 1;
                    const Py_ssize_t line = top + job->phase[0];
                    if (!border && (line % job->stride || (z + line / job->stride + column + job->phase[1]) % 2)) continue;
                    const Py_ssize_t reference = (z * job->rows + CELL * top) * job->columns + CELL * column;
                    Py_ssize_t places[MOST_PATCHES];
                    nearest(job, above + i * count, below + i * count, count, scratch->keys, places);
                    for (int k = 0; k < job->patches; k++) {
                        places[k] = reference + scratch->offsets[places[k]];
                        if (places[k] < 0 || places[k] > last) places[k] = reference; /* only if the guide is not finite */
                    }
                    filter_group(job, places, job->field[top * across + column], scratch->groups);
                }
            }
}

static PyObject *filter(PyObject *Py_UNUSED(module), PyObject *args) {
    Call call = {.args = args};
    Job job;
    Py_ssize_t from, to;
    if (!PyArg_ParseTuple(numbers_of(args), "(nnnn)i(iii)i(ii)(nn)", &job.channels, &job.layers, &job.rows, &job.columns,
                          &job.patches, &job.depth, &job.height, &job.width, &job.stride, &job.phase[0], &job.phase[1],
                          &from, &to))
        return NULL;
    const Py_ssize_t plane = job.layers * job.rows * job.columns, count = job.depth * job.height * job.width;
    const Py_ssize_t padded = (job.layers + job.depth - 1) * (job.rows + job.height - 1) * (job.columns + job.width - 1);
    require(&call, (job.stride == 1 || job.stride == 2) && (job.channels == 1 || job.channels == 3));
    require(&call, (job.patches == 8 || job.patches == 16) && (job.width == 8 || job.width == 16 || job.width == 24));
    require(&call, job.height > 0 && job.depth > 0 && count >= LANES && count <= INDEX_MASK);
    require(&call, job.rows >= SIDE && job.columns >= SIDE && job.rows % CELL == 0 && job.columns % CELL == 0);
    require(&call, job.layers > 0 && from >= 0 && to < job.rows / CELL && job.depth * job.rows * job.columns < INT32_MAX);
    job.noisy = take(&call, 'f', READ, job.channels * plane);
    job.pilot = take(&call, 'f', READ | OR_NONE, job.channels * plane);
    job.guide = take(&call, 'f', READ, padded);
    job.penalties = take(&call, 'f', READ, count);
    job.spectrum = take(&call, 'f', READ, job.channels * AREA);
    job.rules = take(&call, 'f', READ, 2 * RULE);
    job.window = take(&call, 'f', READ, AREA);
    job.basis = take(&call, 'f', READ, AREA);
    job.field = take(&call, 'f', READ, (job.rows / CELL - 1) * (job.columns / CELL - 1));
    job.sums = take(&call, 'f', WRITE, (job.channels + 1) * plane);
    Scratch *memory = scratch(&call, sizeof(Scratch) + 2 * (STRIP + 1) * count * sizeof(float));
    if (begin(&call)) {
        for (int j = 0; j < AREA; j++) job.transposed[j] = job.basis[j % SIDE * SIDE + j / SIDE];
        filter_band(&job, from, to, memory);
    }
    return finish(&call);
}

MODULE(_collaborative, EXPORT(filter))
