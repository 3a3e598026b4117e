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
    double slope[AXES], weight[MOST_CHANNELS], centre[MOST_CHANNELS], lam, share;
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

enum { DATA, MISSING, PICTURE, FIELD, NEW_PICTURE, NEW_FIELD, STEPS, TILES, SUMS, BUFFERS };

static int buffers_fit(const Job *job, const Py_buffer *views, Py_ssize_t item) {
    Py_ssize_t sites = 1, pixels = 1;
    for (int axis = 0; axis < AXES; axis++) {
        sites *= job->sites[axis];
        pixels *= axis == ROWS && job->dimensions == 2 ? 1 : job->sites[axis] - 2 * job->frame;
    }
    const int64_t *ends = views[TILES].buf; /* of each tile on each axis */
    for (Py_ssize_t i = 0; i < views[TILES].len / 16; i++)
        if (ends[2 * i] < 0 || ends[2 * i] >= ends[2 * i + 1] || ends[2 * i + 1] > job->sites[i % AXES]) return 0;
    Py_ssize_t picture = pixels * job->channels * item, field = sites * job->channels * job->dimensions * item;
    Py_ssize_t wanted[] = {picture, pixels, picture, field, picture, field};
    for (int i = DATA; i <= NEW_FIELD; i++)
        if (views[i].buf && views[i].len != wanted[i]) return 0;
    return (job->channels == 1 || job->channels == 3) && (job->dimensions == 2 || job->dimensions == 3) &&
           views[STEPS].len <= (Py_ssize_t)(MOST_STEPS * sizeof(Step)) && (job->dimensions == 3 || job->sites[ROWS] == 1) &&
           views[SUMS].len == SUM_COUNT * sizeof(double);
}

static PyObject *sweep(PyObject *module, PyObject *args) {
    Job job = {0};
    PyObject *arrays[BUFFERS];
    Py_buffer views[BUFFERS] = {0};
    int is_double, enough_memory = 1;
    (void)module;
    int parsed = PyArg_ParseTuple(
        args, "OOOOOOOOO(nnn)(ddd)(ddd)(ddd)iippppppdd", &arrays[DATA], &arrays[MISSING], &arrays[PICTURE], &arrays[FIELD], &arrays[NEW_PICTURE], &arrays[NEW_FIELD], &arrays[STEPS], &arrays[TILES], &arrays[SUMS],
        &job.sites[0], &job.sites[1], &job.sites[2], &job.slope[0], &job.slope[1], &job.slope[2], &job.weight[0],
        &job.weight[1], &job.weight[2], &job.centre[0], &job.centre[1], &job.centre[2], &job.channels, &job.dimensions,
        &is_double, &job.wraps, &job.frame, &job.joint, &job.general, &job.measure, &job.lam, &job.share) &&
        take_arrays(arrays, "*r ?r?*r *r?*w?*w?dr qr dw ", is_double ? 'd' : 'f', views);
    if (parsed && !buffers_fit(&job, views, is_double ? sizeof(double) : sizeof(float))) {
        PyErr_SetString(PyExc_ValueError, "the arrays do not fit the grid");
        parsed = 0;
    }
    if (parsed) {
        job.data = views[DATA].buf, job.missing = views[MISSING].buf;
        job.picture = views[PICTURE].buf, job.field = views[FIELD].buf;
        job.new_picture = views[NEW_PICTURE].buf, job.new_field = views[NEW_FIELD].buf;
        job.steps = views[STEPS].buf, job.step_count = (int)(views[STEPS].len / sizeof(Step));
        const int64_t *tiles = views[TILES].buf;
        Py_ssize_t count = views[TILES].len / (2 * AXES * sizeof(int64_t));
        Py_BEGIN_ALLOW_THREADS
        unsigned mode = flush_denormals();
        for (Py_ssize_t i = 0; i < count && enough_memory; i++)
            enough_memory =
                (is_double ? sweep_tile_double : sweep_tile_float)(&job, tiles + 2 * AXES * i, views[SUMS].buf);
        restore_denormals(mode);
        Py_END_ALLOW_THREADS
    }
    release_arrays(views, BUFFERS);
    if (!parsed) return NULL;
    if (!enough_memory) return PyErr_NoMemory();
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {{"sweep", sweep, METH_VARARGS, "Run steps on some tiles."}, {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_sweep", NULL, 0, methods, NULL, NULL, NULL, NULL};

PyMODINIT_FUNC PyInit__sweep(void) { return PyModule_Create(&definition); }
