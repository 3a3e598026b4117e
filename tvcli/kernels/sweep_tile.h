/* One tile's sweep; sweep.c includes this once for each floating type.
 *
 * The tile and a halo pass, layer by layer, through a small aligned ring. Iteration k works k layers behind
 * the newest, so each sample leaves main memory once for the whole run. A cut edge spoils one more site with
 * each iteration, and the halo absorbs that; a periodic picture is only a halo that wraps. Results go to
 * separate arrays, so tiles never race.
 *
 * A row of the ring is several lines of PITCH numbers: SEEN, then for each channel U, F, AHEAD (the
 * extrapolated picture), and the field's components along layers, columns and rows.
 */
#define LINE(c, line) ((1 + (c) * (3 + dimensions) + (line)) * PITCH(channels, dimensions))
#define ROW_PITCH LINE(channels, 0)

typedef struct {
    const Job *job;
    Py_ssize_t first[AXES], size[AXES], skip[AXES], own[AXES]; /* with the halo; the halo before; without it */
    Py_ssize_t row_pitch, layer_pitch, depth, padded_width;
    REAL *ring, *unpinned, *has_next; /* the last two are 1 or 0 for each column */
} NAME(Tile);
#define Tile NAME(Tile)

/* Each layer begins with a row of zeros, which is the row before the first. */
INLINE REAL *NAME(row_at)(const Tile *tile, Py_ssize_t layer, Py_ssize_t row) {
    Py_ssize_t slot = (layer + tile->depth) % tile->depth;
    return tile->ring + slot * tile->layer_pitch + (row + (tile->job->dimensions == 3)) * tile->row_pitch;
}

INLINE Py_ssize_t NAME(site)(const Tile *tile, int axis, Py_ssize_t local) {
    Py_ssize_t count = tile->job->sites[axis], index = tile->first[axis] + local;
    return index >= 0 && index < count ? index : (index % count + count) % count;
}

/* The index of a row's first pixel, or -1 if the row lies in the frame of zeros. */
INLINE Py_ssize_t NAME(pixel_row)(const Tile *tile, Py_ssize_t layer, Py_ssize_t row) {
    const Job *job = tile->job;
    Py_ssize_t frame = job->frame, row_frame = job->dimensions == 3 ? frame : 0;
    Py_ssize_t z = NAME(site)(tile, LAYERS, layer) - frame, y = NAME(site)(tile, ROWS, row) - row_frame;
    Py_ssize_t rows = job->sites[ROWS] - 2 * row_frame;
    if (z < 0 || z >= job->sites[LAYERS] - 2 * frame || y < 0 || y >= rows) return -1;
    return (z * rows + y) * (job->sites[COLUMNS] - 2 * frame);
}

/* Copy local columns [from, to) between a line and a row of a full array that lacks `frame` sites at each end. */
static void NAME(transfer)(const Tile *tile, REAL *line, REAL *full, Py_ssize_t from, Py_ssize_t to, int frame, int in) {
    Py_ssize_t width = tile->job->sites[COLUMNS] - 2 * frame;
    while (from < to) {
        Py_ssize_t column = NAME(site)(tile, COLUMNS, from) - frame, run = 1;
        if (column >= 0 && column < width) {
            run = MIN(to - from, width - column);
            memcpy(in ? line + from : full + column, in ? full + column : line + from, run * sizeof(REAL));
        }
        from += run;
    }
}

/* Read a row with its halo into the ring, or write out the part that the tile owns. */
static void NAME(exchange)(const Tile *tile, Py_ssize_t layer, Py_ssize_t row, int in) {
    const Job *job = tile->job;
    const int channels = job->channels, dimensions = job->dimensions, lines[2][3] = {{P_LAYER, P_COLUMN}, {P_LAYER, P_ROW, P_COLUMN}};
    const Py_ssize_t *sites = job->sites, frame = job->frame;
    Py_ssize_t from = in ? 0 : tile->skip[COLUMNS], to = in ? tile->size[COLUMNS] : from + tile->own[COLUMNS];
    Py_ssize_t site_count = sites[LAYERS] * sites[ROWS] * sites[COLUMNS], pixel = NAME(pixel_row)(tile, layer, row);
    Py_ssize_t pixel_count = (sites[LAYERS] - 2 * frame) * (dimensions == 3 ? sites[ROWS] - 2 * frame : 1) * (sites[COLUMNS] - 2 * frame);
    Py_ssize_t site = (NAME(site)(tile, LAYERS, layer) * sites[ROWS] + NAME(site)(tile, ROWS, row)) * sites[COLUMNS];
    REAL *here = NAME(row_at)(tile, layer, row);
    REAL *picture = (REAL *)(in ? job->picture : job->new_picture), *field = (REAL *)(in ? job->field : job->new_field);
    if (in && (pixel < 0 || !field)) memset(here, 0, tile->row_pitch * sizeof(REAL));
    for (int c = 0; c < channels; c++) {
        if (pixel >= 0 && in) NAME(transfer)(tile, here + LINE(c, F), (REAL *)job->data + c * pixel_count + pixel, from, to, frame, in);
        if (pixel >= 0 && picture) {
            REAL *line = here + LINE(c, in || job->share == 0 ? U : AHEAD);
            NAME(transfer)(tile, line, picture + c * pixel_count + pixel, from, to, frame, in);
        }
        for (int k = 0; k < dimensions && field; k++) {
            REAL *full = field + (k * channels + c) * site_count + site;
            NAME(transfer)(tile, here + LINE(c, lines[dimensions - 2][k]), full, from, to, 0, in);
        }
    }
    if (!in || !job->general || pixel < 0) return;
    if (!job->missing) memcpy(here, tile->unpinned, tile->padded_width * sizeof(REAL));
    while (job->missing && from < to) {
        Py_ssize_t column = NAME(site)(tile, COLUMNS, from) - frame, run = MIN(to - from, sites[COLUMNS] - 2 * frame - column);
        if (column < 0 || run <= 0) run = 1;
        else for (Py_ssize_t j = 0; j < run; j++) here[from + j] = !job->missing[pixel + column + j];
        from += run;
    }
}

/* The primal step on a row of `layer`, then the dual step on the same row of the layer before. */
INLINE void NAME(step_row)(const Tile *tile, const Step *numbers, Py_ssize_t layer, Py_ssize_t row, const int general,
                           const int channels, const int dimensions, const int joint) {
    const Job *job = tile->job;
    const Py_ssize_t width = tile->padded_width / LANES * LANES; /* tells the compiler that nothing is left over */
    REAL *here = NAME(row_at)(tile, layer, row), *before = NAME(row_at)(tile, layer - 1, row);
    const REAL *unpinned = tile->unpinned, *has_next = tile->has_next;
    const int inside = layer < tile->size[LAYERS], moves = inside && NAME(pixel_row)(tile, layer, row) >= 0;
    const int differs[AXES] = {layer > 0 && inside, layer > 0 && row + 1 < tile->size[ROWS], layer > 0};
    const REAL reach = (REAL)(1 + numbers->momentum), relax = (REAL)numbers->relax;
    REAL push[MOST_CHANNELS][AXES], rise[MOST_CHANNELS][AXES], pull[MOST_CHANNELS], limit[MOST_CHANNELS];
    UNROLL for (int c = 0; c < channels; c++) {
        pull[c] = (REAL)numbers->pull[c], limit[c] = (REAL)numbers->limit[c];
        UNROLL for (int axis = 0; axis < AXES; axis++) {
            push[c][axis] = (REAL)(moves * numbers->step[c] * job->weight[c] * job->slope[axis]);
            rise[c][axis] = (REAL)(differs[axis] * numbers->dual_step * job->weight[c] * job->slope[axis]);
        }
    }
    INDEPENDENT for (Py_ssize_t j = 0; j < width; j++) {
        UNROLL for (int c = 0; c < channels; c++) {
            REAL move = push[c][LAYERS] * (here[LINE(c, P_LAYER) + j] - before[LINE(c, P_LAYER) + j]) +
                        push[c][COLUMNS] * (here[LINE(c, P_COLUMN) + j] - here[LINE(c, P_COLUMN) + j - 1]);
            if (dimensions == 3) move += push[c][ROWS] * (here[LINE(c, P_ROW) + j] - here[LINE(c, P_ROW) + j - ROW_PITCH]);
            move *= unpinned[j];
            REAL u = here[LINE(c, U) + j], towards_data = pull[c] * (here[LINE(c, F) + j] - u - move);
            move += general ? here[j] * MAX(-limit[c], MIN(towards_data, limit[c])) : towards_data;
            here[LINE(c, U) + j] = general ? u + relax * move : u + move;
            here[LINE(c, AHEAD) + j] = u + reach * move;
        }
    }
    INDEPENDENT for (Py_ssize_t j = 0; j < width; j++) {
        REAL old[MOST_CHANNELS][AXES], risen[MOST_CHANNELS][AXES], squares[AXES] = {0, 0, 0}, scale[AXES];
        UNROLL for (int c = 0; c < channels; c++) {
            old[c][LAYERS] = before[LINE(c, P_LAYER) + j], old[c][COLUMNS] = before[LINE(c, P_COLUMN) + j];
            old[c][ROWS] = dimensions == 3 ? before[LINE(c, P_ROW) + j] : 0;
            REAL base = before[LINE(c, AHEAD) + j], ahead = here[LINE(c, AHEAD) + j];
            risen[c][LAYERS] = old[c][LAYERS] + rise[c][LAYERS] * (ahead - base);
            risen[c][COLUMNS] = old[c][COLUMNS] + rise[c][COLUMNS] * has_next[j] * (before[LINE(c, AHEAD) + j + 1] - base);
            risen[c][ROWS] = dimensions == 3 ? old[c][ROWS] + rise[c][ROWS] * (before[LINE(c, AHEAD) + j + ROW_PITCH] - base) : 0;
            UNROLL for (int axis = 0; axis < AXES; axis++) squares[joint ? 0 : axis] += risen[c][axis] * risen[c][axis];
        }
        UNROLL for (int axis = 0; axis < AXES; axis++) scale[axis] = 1 / SQRT(MAX(squares[joint ? 0 : axis], 1));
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
        REAL length = joint ? SQRT(along_layers + along_rows + along_columns) : SQRT(along_layers) + SQRT(along_rows) + SQRT(along_columns);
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

TUNED static void NAME(step)(const Tile *tile, const Step *numbers, Py_ssize_t layer, Py_ssize_t row) {
    if (tile->job->general) EACH_CASE(NAME(step_row), tile, numbers, layer, row, 1)
    else EACH_CASE(NAME(step_row), tile, numbers, layer, row, 0)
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
        for (Py_ssize_t k = 0; k < steps; k++) {
            Py_ssize_t layer = newest - k;
            if (layer < MAX(0, first_owned - 1 - steps + k) || layer > layers) continue;
            for (Py_ssize_t row = 0; row < rows; row++) NAME(step)(tile, job->steps + k, layer, row);
        }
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
    const Py_ssize_t pitch = PITCH(job->channels, job->dimensions);
    if (tile.padded_width + LANES > pitch) return 0; /* zeros between lines stand for the column before the first */
    tile.row_pitch = (1 + job->channels * (3 + job->dimensions)) * pitch;
    tile.layer_pitch = (tile.size[ROWS] + (job->dimensions == 3)) * tile.row_pitch;
    void *memory = calloc(2 * pitch + tile.depth * tile.layer_pitch + tile.row_pitch + LANES, sizeof(REAL));
    if (!memory) return 0;
    tile.unpinned = (REAL *)(((uintptr_t)memory + 63) & ~(uintptr_t)63);
    tile.has_next = tile.unpinned + pitch;
    tile.ring = tile.has_next + pitch;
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
#undef REAL
#undef SQRT
#undef NAME
