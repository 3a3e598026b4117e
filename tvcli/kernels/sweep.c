/* Runs of primal-dual steps for total variation. sweep.py describes the arguments and chooses the tiles. */
#include "portable.h"

enum { LAYERS, ROWS, COLUMNS, AXES }; /* a flat picture has one row in each layer */
enum { MOST_CHANNELS = 3, MOST_STEPS = 32, LANES = 16, SUM_COUNT = 7 };
enum { U, F, AHEAD, P_LAYER, P_COLUMN, P_ROW };

/* Room for sweep.py's widest tile, its halo and a gap. As a constant, it leaves the registers to the sums. */
#define PITCH(channels, dimensions) ((channels) == 1 && (dimensions) == 2 ? 592 : 336)

/* One iteration's numbers, in the order of sweep.py's schedule. */
typedef struct {
    double step[MOST_CHANNELS], pull[MOST_CHANNELS], limit[MOST_CHANNELS], dual_step, momentum, relax;
} Step;

typedef struct {
    Py_ssize_t sites[AXES];
    double slope[AXES], lam, share;
    const double *weight, *centre; /* MOST_CHANNELS of each */
    int channels, dimensions, wraps, frame, joint, general, measure, step_count;
    const Step *steps;
    const void *data, *picture, *field;
    const uint8_t *missing;
    void *new_picture, *new_field;
} Job;

#define REAL float
#define TUNED MULTIVERSION
#define SQRT sqrtf
#define NAME(name) name##_float
#include "sweep_ring.h"
#include "sweep_steps.h"

#define REAL double
#define TUNED /* float64 is rare, and each version lengthens the install */
#define SQRT sqrt
#define NAME(name) name##_double
#include "sweep_ring.h"
#include "sweep_steps.h"

static PyObject *sweep(PyObject *Py_UNUSED(module), PyObject *args) {
    Call call = {.args = args};
    Job job;
    Py_ssize_t tile_count;
    int is_double;
    if (!PyArg_ParseTuple(numbers_of(args), "(nnn)(ddd)iippppppddin", &job.sites[0], &job.sites[1], &job.sites[2],
                          &job.slope[0], &job.slope[1], &job.slope[2], &job.channels, &job.dimensions, &is_double,
                          &job.wraps, &job.frame, &job.joint, &job.general, &job.measure, &job.lam, &job.share,
                          &job.step_count, &tile_count))
        return NULL;
    Py_ssize_t sites = 1, pixels = 1;
    for (int axis = 0; axis < AXES; axis++) {
        sites *= job.sites[axis];
        pixels *= axis == ROWS && job.dimensions == 2 ? 1 : job.sites[axis] - 2 * job.frame;
    }
    const Py_ssize_t samples = pixels * job.channels, field = sites * job.channels * job.dimensions;
    const char real = is_double ? 'd' : 'f';
    require(&call, (job.channels == 1 || job.channels == 3) && job.step_count <= MOST_STEPS);
    require(&call, job.dimensions == 3 || (job.dimensions == 2 && job.sites[ROWS] == 1));
    job.weight = take(&call, 'd', READ, MOST_CHANNELS);
    job.centre = take(&call, 'd', READ, MOST_CHANNELS);
    job.data = take(&call, real, READ, samples);
    job.missing = take(&call, '?', READ | OR_NONE, pixels);
    job.picture = take(&call, real, READ, samples);
    job.field = take(&call, real, READ | OR_NONE, field);
    job.new_picture = take(&call, real, WRITE | OR_NONE, samples);
    job.new_field = take(&call, real, WRITE | OR_NONE, field);
    job.steps = take(&call, 'd', READ, job.step_count * (Py_ssize_t)(sizeof(Step) / sizeof(double)));
    const int64_t *ends = take(&call, 'q', READ, 2 * AXES * tile_count); /* of each tile on each axis */
    double *sums = take(&call, 'd', WRITE, SUM_COUNT);
    for (Py_ssize_t i = 0; i < AXES * tile_count && !call.state; i++)
        require(&call, 0 <= ends[2 * i] && ends[2 * i] < ends[2 * i + 1] && ends[2 * i + 1] <= job.sites[i % AXES]);
    if (begin(&call))
        for (Py_ssize_t i = 0; i < tile_count && !call.state; i++)
            if (!(is_double ? sweep_tile_double : sweep_tile_float)(&job, ends + 2 * AXES * i, sums)) call.state = NO_MEMORY;
    return finish(&call);
}

MODULE(_sweep, EXPORT(sweep))
