/* The arithmetic on one tile, whose ring sweep_ring.h describes. */

static void NAME(set_factors)(Factors *factors, const Step *numbers, const Job *job) {
    factors->reach = (REAL)(1 + numbers->momentum), factors->relax = (REAL)numbers->relax;
    for (int c = 0; c < MOST_CHANNELS; c++) {
        factors->pull[c] = (REAL)numbers->pull[c], factors->limit[c] = (REAL)numbers->limit[c];
        for (int axis = 0; axis < AXES; axis++) {
            factors->push[c][axis] = (REAL)(numbers->step[c] * job->weight[c] * job->slope[axis]);
            factors->rise[c][axis] = (REAL)(numbers->dual_step * job->weight[c] * job->slope[axis]);
        }
    }
}

/* The primal step on a row of `layer`, then the dual step on the same row of the layer before. */
INLINE void NAME(step_row)(const Tile *tile, const Factors *shared, REAL *here, REAL *before, int has_layer,
                           int has_row, int moves, int has_before, const int general, const int channels,
                           const int dimensions, const int joint) {
    const Py_ssize_t width = tile->padded_width / LANES * LANES; /* tells the compiler that nothing is left over */
    const Py_ssize_t last = tile->size[COLUMNS] - 1;
    const REAL reach = shared->reach, relax = shared->relax;
    REAL push[MOST_CHANNELS][AXES], rise[MOST_CHANNELS][AXES], pull[MOST_CHANNELS], limit[MOST_CHANNELS];
    UNROLL for (int c = 0; c < channels; c++) {
        pull[c] = shared->pull[c], limit[c] = shared->limit[c];
        UNROLL for (int axis = 0; axis < AXES; axis++)
            push[c][axis] = moves ? shared->push[c][axis] : 0;
        rise[c][LAYERS] = has_layer ? shared->rise[c][LAYERS] : 0;
        rise[c][ROWS] = has_row ? shared->rise[c][ROWS] : 0;
        rise[c][COLUMNS] = shared->rise[c][COLUMNS];
    }
    INDEPENDENT for (Py_ssize_t j = 0; j < width; j++) {
        UNROLL for (int c = 0; c < channels; c++) {
            REAL move = push[c][LAYERS] * (here[LINE(c, P_LAYER) + j] - before[LINE(c, P_LAYER) + j]) +
                        push[c][COLUMNS] * (here[LINE(c, P_COLUMN) + j] - here[LINE(c, P_COLUMN) + j - 1]);
            if (dimensions == 3)
                move += push[c][ROWS] * (here[LINE(c, P_ROW) + j] - here[LINE(c, P_ROW) + j - ROW_PITCH]);
            REAL u = here[LINE(c, U) + j], towards_data = pull[c] * (here[LINE(c, F) + j] - u - move);
            move += general ? here[j] * MAX(-limit[c], MIN(towards_data, limit[c])) : towards_data;
            here[LINE(c, U) + j] = general ? u + relax * move : u + move;
            here[LINE(c, AHEAD) + j] = u + reach * move;
        }
    }
    UNROLL for (int c = 0; c < channels; c++) {
        if (tile->pinned[0]) here[LINE(c, U)] = here[LINE(c, AHEAD)] = 0;
        if (tile->pinned[1]) here[LINE(c, U) + last] = here[LINE(c, AHEAD) + last] = 0;
        here[LINE(c, AHEAD) + last + 1] = here[LINE(c, AHEAD) + last]; /* so no difference leaves the tile */
    }
    if (!has_before) return;
    INDEPENDENT for (Py_ssize_t j = 0; j < width; j++) {
        REAL old[MOST_CHANNELS][AXES], risen[MOST_CHANNELS][AXES], squares[AXES] = {0, 0, 0}, scale[AXES];
        UNROLL for (int c = 0; c < channels; c++) {
            old[c][LAYERS] = before[LINE(c, P_LAYER) + j], old[c][COLUMNS] = before[LINE(c, P_COLUMN) + j];
            old[c][ROWS] = dimensions == 3 ? before[LINE(c, P_ROW) + j] : 0;
            REAL base = before[LINE(c, AHEAD) + j], ahead = here[LINE(c, AHEAD) + j];
            risen[c][LAYERS] = old[c][LAYERS] + rise[c][LAYERS] * (ahead - base);
            risen[c][COLUMNS] = old[c][COLUMNS] + rise[c][COLUMNS] * (before[LINE(c, AHEAD) + j + 1] - base);
            risen[c][ROWS] =
                dimensions == 3 ? old[c][ROWS] + rise[c][ROWS] * (before[LINE(c, AHEAD) + j + ROW_PITCH] - base) : 0;
            UNROLL for (int axis = 0; axis < AXES; axis++)
                squares[joint ? 0 : axis] += risen[c][axis] * risen[c][axis];
        }
        UNROLL for (int axis = 0; axis < AXES; axis++)
            scale[axis] = 1 / SQRT(MAX(squares[joint ? 0 : axis], 1));
        UNROLL for (int c = 0; c < channels; c++) {
            UNROLL for (int axis = 0; axis < AXES; axis++) {
                REAL p = !joint && channels == 1 ? MAX(-1, MIN(risen[c][axis], 1)) : risen[c][axis] * scale[axis];
                risen[c][axis] = general ? old[c][axis] + relax * (p - old[c][axis]) : p;
            }
            before[LINE(c, P_LAYER) + j] = risen[c][LAYERS], before[LINE(c, P_COLUMN) + j] = risen[c][COLUMNS];
            if (dimensions == 3) before[LINE(c, P_ROW) + j] = risen[c][ROWS];
        }
    }
}

/* Iteration k on the layer that lies k behind the newest, for every k. */
INLINE void NAME(step_diagonal)(const Tile *tile, Py_ssize_t newest, const int general, const int channels,
                                const int dimensions, const int joint) {
    const Py_ssize_t layers = tile->size[LAYERS], rows = dimensions == 3 ? tile->size[ROWS] : 1;
    const Py_ssize_t steps = tile->job->step_count;
    REAL *here = NAME(row_at)(tile, newest, 0), *before;
    for (Py_ssize_t k = 0, layer = newest; k < steps && layer >= 0; k++, layer--, here = before) {
        before = here - tile->ring < tile->layer_pitch ? here + (tile->depth - 1) * tile->layer_pitch
                                                       : here - tile->layer_pitch;
        if (dimensions == 2) NAME(prefetch)(tile, newest, k, channels);
        /* Later iterations need less of the halo. */
        const Py_ssize_t reach = steps - k + 1;
        if (layer < tile->skip[LAYERS] - reach || layer > layers) continue;
        const int moves = layer < layers && !NAME(in_frame)(tile, LAYERS, layer);
        const Py_ssize_t end = MIN(tile->skip[ROWS] + tile->own[ROWS] + reach, rows);
        for (Py_ssize_t row = MAX(tile->skip[ROWS] - reach, 0); row < end; row++)
            NAME(step_row)(tile, tile->factors + k, here + row * ROW_PITCH, before + row * ROW_PITCH,
                           layer > 0 && layer < layers, row + 1 < rows,
                           moves && !(dimensions == 3 && NAME(in_frame)(tile, ROWS, row)), layer > 0, general, channels,
                           dimensions, joint);
    }
}

/* Add a finished row to the sums that prove the accuracy, and put u + share * (f - u - lam G'p) in AHEAD. */
INLINE void NAME(measure_row)(const Tile *tile, Py_ssize_t layer, Py_ssize_t row, double *sums, const int channels,
                              const int dimensions, const int joint) {
    const Job *job = tile->job;
    const Py_ssize_t from = tile->skip[COLUMNS], to = from + tile->own[COLUMNS];
    REAL *here = NAME(row_at)(tile, layer, row);
    const REAL *before = NAME(row_at)(tile, layer - 1, row), *after = NAME(row_at)(tile, layer + 1, row);
    const REAL *unpinned = tile->unpinned, *has_next = tile->has_next, lam = (REAL)job->lam, share = (REAL)job->share;
    const REAL moves = NAME(pixel_row)(tile, layer, row) >= 0;
    const REAL down = (REAL)job->slope[LAYERS], across = (REAL)job->slope[ROWS], right = (REAL)job->slope[COLUMNS];
    const REAL has_layer = layer + 1 < tile->size[LAYERS], has_row = row + 1 < tile->size[ROWS];
    const REAL weight[] = {(REAL)job->weight[0], (REAL)job->weight[1], (REAL)job->weight[2]};
    const REAL centre[] = {(REAL)job->centre[0], (REAL)job->centre[1], (REAL)job->centre[2]};
    REAL variation = 0, slack = 0, mm = 0, md = 0, dd = 0, uu = 0, ue = 0;
#pragma omp simd reduction(+ : variation, slack, mm, md, dd, uu, ue)
    for (Py_ssize_t j = from; j < to; j++) {
        REAL along_layers = 0, along_rows = 0, along_columns = 0, paired = 0;
        UNROLL for (int c = 0; c < channels; c++) {
            REAL u = here[LINE(c, U) + j], p = here[LINE(c, P_LAYER) + j], q = here[LINE(c, P_COLUMN) + j];
            REAL g = weight[c] * down * has_layer * (after[LINE(c, U) + j] - u);
            REAL h = weight[c] * right * has_next[j] * (here[LINE(c, U) + j + 1] - u);
            REAL d = down * (before[LINE(c, P_LAYER) + j] - p) + right * (here[LINE(c, P_COLUMN) + j - 1] - q);
            along_layers += g * g, along_columns += h * h, paired += p * g + q * h;
            if (dimensions == 3) {
                p = here[LINE(c, P_ROW) + j], g = weight[c] * across * has_row * (here[LINE(c, U) + j + ROW_PITCH] - u);
                along_rows += g * g, paired += p * g, d += across * (here[LINE(c, P_ROW) + j - ROW_PITCH] - p);
            }
            d *= weight[c] * moves * unpinned[j];
            REAL e = here[LINE(c, F) + j] - u, m = e - lam * d;
            here[LINE(c, AHEAD) + j] = u + share * m;
            mm += m * m, md += m * d, dd += d * d, uu += (u - centre[c]) * (u - centre[c]), ue += (u - centre[c]) * e;
        }
        REAL length = joint ? SQRT(along_layers + along_rows + along_columns)
                            : SQRT(along_layers) + SQRT(along_rows) + SQRT(along_columns);
        variation += length, slack += length - paired;
    }
    const REAL totals[SUM_COUNT] = {variation, slack, mm, md, dd, uu, ue};
    for (int i = 0; i < SUM_COUNT; i++) sums[i] += totals[i];
}

/* Constant arguments give each case its own branch-free loop. */
#define EACH_CASE(call, ...) \
    switch ((tile->job->channels == 3) * 4 + (tile->job->dimensions == 3) * 2 + tile->job->joint) { \
    case 0: call(__VA_ARGS__, 1, 2, 0); break; \
    case 1: call(__VA_ARGS__, 1, 2, 1); break; \
    case 2: call(__VA_ARGS__, 1, 3, 0); break; \
    case 3: call(__VA_ARGS__, 1, 3, 1); break; \
    case 4: call(__VA_ARGS__, 3, 2, 0); break; \
    case 5: call(__VA_ARGS__, 3, 2, 1); break; \
    case 6: call(__VA_ARGS__, 3, 3, 0); break; \
    default: call(__VA_ARGS__, 3, 3, 1); \
    }

TUNED static void NAME(step)(const Tile *tile, Py_ssize_t newest) {
    if (tile->job->general) EACH_CASE(NAME(step_diagonal), tile, newest, 1)
    else EACH_CASE(NAME(step_diagonal), tile, newest, 0)
}

TUNED static void NAME(measure)(const Tile *tile, Py_ssize_t layer, Py_ssize_t row, double *sums) {
    EACH_CASE(NAME(measure_row), tile, layer, row, sums)
}

static void NAME(wavefront)(const Tile *tile, double *sums) {
    const Job *job = tile->job;
    const Py_ssize_t layers = tile->size[LAYERS], rows = tile->size[ROWS], steps = job->step_count;
    const Py_ssize_t first_owned = tile->skip[LAYERS], end_owned = first_owned + tile->own[LAYERS];
    for (Py_ssize_t newest = 0; newest <= end_owned + steps; newest++) {
        for (Py_ssize_t row = 0; row < rows && newest < layers; row++) NAME(exchange)(tile, newest, row, 1);
        NAME(step)(tile, newest);
        Py_ssize_t finished = newest - steps - 1;
        if (finished < first_owned) continue;
        for (Py_ssize_t row = tile->skip[ROWS]; row < tile->skip[ROWS] + tile->own[ROWS]; row++) {
            if (job->measure) NAME(measure)(tile, finished, row, sums);
            NAME(exchange)(tile, finished, row, 0);
        }
    }
}

/* `owned` is the start and the end on each axis. Returns 0 if the tile is too wide or memory ran out. */
static int NAME(sweep_tile)(const Job *job, const int64_t *owned, double *sums) {
    Tile tile = {.job = job, .depth = job->step_count + 3};
    for (int axis = 0; axis < AXES; axis++) {
        Py_ssize_t halo = axis == ROWS && job->dimensions == 2 ? 0 : job->step_count + 1;
        Py_ssize_t start = (Py_ssize_t)owned[2 * axis], end = (Py_ssize_t)owned[2 * axis + 1];
        tile.first[axis] = job->wraps ? start - halo : MAX(start - halo, 0);
        tile.size[axis] = (job->wraps ? end + halo : MIN(end + halo, job->sites[axis])) - tile.first[axis];
        tile.skip[axis] = start - tile.first[axis], tile.own[axis] = end - start;
    }
    tile.padded_width = (tile.size[COLUMNS] + LANES - 1) / LANES * LANES;
    tile.prefetched = (tile.padded_width / LANES / MAX(job->step_count, 1) + 1) * LANES;
    const Py_ssize_t pitch = PITCH(job->channels, job->dimensions);
    if (tile.padded_width + LANES > pitch) return 0; /* zeros between lines stand for the column before the first */
    tile.row_pitch = (1 + job->channels * (3 + job->dimensions)) * pitch;
    tile.layer_pitch = (tile.size[ROWS] + (job->dimensions == 3)) * tile.row_pitch;
    void *memory = calloc(2 * pitch + tile.depth * tile.layer_pitch + tile.row_pitch + LANES, sizeof(REAL));
    if (!memory) return 0;
    tile.unpinned = (REAL *)(((uintptr_t)memory + 63) & ~(uintptr_t)63);
    tile.has_next = tile.unpinned + pitch;
    tile.ring = tile.has_next + pitch;
    tile.pinned[0] = NAME(in_frame)(&tile, COLUMNS, 0),
    tile.pinned[1] = NAME(in_frame)(&tile, COLUMNS, tile.size[COLUMNS] - 1);
    for (int k = 0; k < job->step_count; k++) NAME(set_factors)(tile.factors + k, job->steps + k, job);
    for (Py_ssize_t j = 0; j < tile.size[COLUMNS]; j++) {
        Py_ssize_t column = NAME(site)(&tile, COLUMNS, j);
        tile.unpinned[j] = column >= job->frame && column < job->sites[COLUMNS] - job->frame;
        tile.has_next[j] = j + 1 < tile.size[COLUMNS];
    }
    NAME(wavefront)(&tile, sums);
    free(memory);
    return 1;
}

#undef LINE
#undef ROW_PITCH
#undef EACH_CASE
#undef TUNED
#undef Tile
#undef Factors
#undef REAL
#undef SQRT
#undef NAME
