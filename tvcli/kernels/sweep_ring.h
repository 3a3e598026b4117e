/* How one tile moves through memory. sweep.c includes this and sweep_steps.h once for each floating type.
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

/* A Step in the form that the inner loops use. */
typedef struct {
    REAL push[MOST_CHANNELS][AXES], rise[MOST_CHANNELS][AXES], pull[MOST_CHANNELS], limit[MOST_CHANNELS], reach, relax;
} NAME(Factors);
#define Factors NAME(Factors)

typedef struct {
    const Job *job;
    Factors factors[MOST_STEPS];
    Py_ssize_t first[AXES], size[AXES], skip[AXES], own[AXES]; /* with the halo; the halo before; without it */
    Py_ssize_t row_pitch, layer_pitch, depth, padded_width;
    Py_ssize_t prefetched; /* columns in each part of a prefetch */
    int pinned[2]; /* whether the first and the last column lie in the frame of zeros */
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

INLINE int NAME(in_frame)(const Tile *tile, int axis, Py_ssize_t local) {
    Py_ssize_t index = tile->first[axis] + local;
    return tile->job->frame && (index == 0 || index == tile->job->sites[axis] - 1);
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
static void NAME(transfer)(const Tile *tile, REAL *line, REAL *full, Py_ssize_t from, Py_ssize_t to, int frame,
                           int in) {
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
    const int channels = job->channels, dimensions = job->dimensions,
              lines[2][3] = {{P_LAYER, P_COLUMN}, {P_LAYER, P_ROW, P_COLUMN}};
    const Py_ssize_t *sites = job->sites, frame = job->frame;
    Py_ssize_t from = in ? 0 : tile->skip[COLUMNS], to = in ? tile->size[COLUMNS] : from + tile->own[COLUMNS];
    Py_ssize_t site_count = sites[LAYERS] * sites[ROWS] * sites[COLUMNS], pixel = NAME(pixel_row)(tile, layer, row);
    Py_ssize_t pixel_count =
        (sites[LAYERS] - 2 * frame) * (dimensions == 3 ? sites[ROWS] - 2 * frame : 1) * (sites[COLUMNS] - 2 * frame);
    Py_ssize_t site = (NAME(site)(tile, LAYERS, layer) * sites[ROWS] + NAME(site)(tile, ROWS, row)) * sites[COLUMNS];
    REAL *here = NAME(row_at)(tile, layer, row);
    REAL *picture = (REAL *)(in ? job->picture : job->new_picture), *field = (REAL *)(in ? job->field : job->new_field);
    if (in && (pixel < 0 || !field)) memset(here, 0, tile->row_pitch * sizeof(REAL));
    for (int c = 0; c < channels; c++) {
        if (pixel >= 0 && in)
            NAME(transfer)(tile, here + LINE(c, F), (REAL *)job->data + c * pixel_count + pixel, from, to, frame, in);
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
        Py_ssize_t column = NAME(site)(tile, COLUMNS, from) - frame,
                   run = MIN(to - from, sites[COLUMNS] - 2 * frame - column);
        if (column < 0 || run <= 0) run = 1;
        else
            for (Py_ssize_t j = 0; j < run; j++) here[from + j] = !job->missing[pixel + column + j];
        from += run;
    }
}

/* Ask for part `part` of the next rows to be read and written, so that memory works while the steps do. */
INLINE void NAME(prefetch)(const Tile *tile, Py_ssize_t newest, Py_ssize_t part, const int channels) {
    const Job *job = tile->job;
    const Py_ssize_t columns = job->sites[COLUMNS], plane = job->sites[LAYERS] * columns, steps = job->step_count;
    const Py_ssize_t width = columns - 2 * job->frame, area = (job->sites[LAYERS] - 2 * job->frame) * width;
    const Py_ssize_t read = tile->first[LAYERS] + newest + 1, written = read - steps - 2;
    if (written < 1 || read + 1 >= job->sites[LAYERS] || !job->field || !job->new_field) return;
    const Py_ssize_t line = 64 / sizeof(REAL), from = MAX(tile->first[COLUMNS], 0),
                     to = MIN(from + tile->size[COLUMNS], width);
    for (Py_ssize_t j = from + part * tile->prefetched, end = MIN(j + tile->prefetched, to); j < end; j += line) {
        UNROLL for (int c = 0; c < channels; c++) {
            PREFETCH((const REAL *)job->data + c * area + (read - job->frame) * width + j);
            PREFETCH((const REAL *)job->picture + c * area + (read - job->frame) * width + j);
            PREFETCH((const REAL *)job->new_picture + c * area + (written - job->frame) * width + j);
            UNROLL for (int k = 0; k < 2; k++) {
                PREFETCH((const REAL *)job->field + (k * channels + c) * plane + read * columns + j);
                PREFETCH((const REAL *)job->new_field + (k * channels + c) * plane + written * columns + j);
            }
        }
    }
}
