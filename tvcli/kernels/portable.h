/* Everything that depends on the compiler or the processor, and the handling of a call from Python. */
#ifndef TVCLI_PORTABLE_H
#define TVCLI_PORTABLE_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#define PREFETCH(address) __builtin_prefetch(address, 0, 2)
#elif defined(_MSC_VER)
#define INLINE static __forceinline
#define PREFETCH(address) (void)(address)
#else
#define INLINE static inline
#define PREFETCH(address) (void)(address)
#endif

/* Put before a short loop whose count is constant once inlined. Given a number, Clang unrolls too early. */
#if defined(__clang__)
#define UNROLL _Pragma("clang loop unroll(full)")
#define UNROLL_LONG UNROLL
#elif defined(__GNUC__)
#define UNROLL _Pragma("GCC unroll 4")
#define UNROLL_LONG _Pragma("GCC unroll 9")
#else
#define UNROLL
#define UNROLL_LONG
#endif

/* Put before a loop whose passes do not depend on each other. */
#if defined(__clang__)
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#elif defined(__GNUC__)
#define INDEPENDENT _Pragma("GCC ivdep")
#elif defined(_MSC_VER)
#define INDEPENDENT __pragma(loop(ivdep))
#else
#define INDEPENDENT
#endif

/* One binary holds AVX-512, AVX2 and plain versions, and the loader picks. This needs glibc's ifunc. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__) && __GNUC__ >= 12
#define MULTIVERSION __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define MULTIVERSION
#endif

/* Flat regions breed denormal numbers, which are very slow on some processors. The mode is per thread. */
#if defined(__SSE2__) || defined(_M_X64)
#include <xmmintrin.h>
INLINE unsigned flush_denormals(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8000);
    return mode;
}
INLINE void restore_denormals(unsigned mode) { _mm_setcsr(mode); }
#else
INLINE unsigned flush_denormals(void) { return 0; }
INLINE void restore_denormals(unsigned mode) { (void)mode; }
#endif

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

/* One call from Python. Its first argument is a tuple of numbers, and the others are contiguous arrays.
 * After a failure each step below does nothing, and `finish` raises the error. */
typedef struct {
    PyObject *args;
    enum { FINE, RAISED, UNFIT, NO_MEMORY } state;
    Py_buffer views[12];
    int taken;
    void *memory;
    PyThreadState *thread;
    unsigned denormals;
} Call;

/* The tuple of numbers, for PyArg_ParseTuple, which refuses an empty call by itself. */
INLINE PyObject *numbers_of(PyObject *args) { return PyTuple_Size(args) ? PyTuple_GetItem(args, 0) : args; }

INLINE void require(Call *call, int condition) {
    if (!condition && !call->state) call->state = UNFIT;
}

/* Whether a buffer's items are f float32, d float64, i int32, q int64 or ? bool, aligned and in native order. */
INLINE int has_type(const Py_buffer *view, char type) {
    const Py_ssize_t size = type == '?' ? 1 : type == 'f' || type == 'i' ? 4 : 8;
    const char *format = view->format ? view->format : "B";
    const int named = format[0] == type || (format[0] == 'l' && (type == 'i' || type == 'q'));
    return named && !format[1] && view->itemsize == size && (uintptr_t)view->buf % size == 0;
}

enum { READ = 0, WRITE = 1, OR_NONE = 2 };

/* Take the next array, which must hold `count` items of this type. None, where it is allowed, gives NULL. */
static void *take(Call *call, char type, int use, Py_ssize_t count) {
    if (call->state) return NULL;
    Py_buffer *view = &call->views[call->taken++];
    PyObject *array = PyTuple_GetItem(call->args, call->taken);
    if (array == Py_None && use & OR_NONE) return NULL;
    const int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (use & WRITE ? PyBUF_WRITABLE : 0);
    if (array && PyObject_GetBuffer(array, view, flags) == 0 && !has_type(view, type))
        PyErr_Format(PyExc_TypeError, "array %d needs the type code %c", call->taken, type);
    if (PyErr_Occurred()) call->state = RAISED;
    require(call, view->len == count * view->itemsize);
    return view->buf;
}

/* Zeroed memory that starts on a cache line, and lasts until `finish`. A call may ask once. */
INLINE void *scratch(Call *call, size_t bytes) {
    if (!call->state && !(call->memory = calloc(bytes + 64, 1))) call->state = NO_MEMORY;
    return (void *)(((uintptr_t)call->memory + 63) & ~(uintptr_t)63);
}

/* Tell whether the work may begin, and if so release the interpreter lock and flush denormals until `finish`. */
INLINE int begin(Call *call) {
    if (!call->state) call->thread = PyEval_SaveThread(), call->denormals = flush_denormals();
    return !call->state;
}

static PyObject *finish(Call *call) {
    if (call->thread) restore_denormals(call->denormals), PyEval_RestoreThread(call->thread);
    for (int i = 0; i < call->taken; i++) PyBuffer_Release(&call->views[i]);
    free(call->memory);
    if (call->state == UNFIT) return PyErr_Format(PyExc_ValueError, "the arrays do not fit the grid");
    if (call->state == NO_MEMORY) return PyErr_NoMemory();
    return call->state ? NULL : Py_BuildValue("");
}

#define EXPORT(function) {#function, function, METH_VARARGS, NULL}
#define MODULE(name, ...) \
    static PyMethodDef methods[] = {__VA_ARGS__, {NULL, NULL, 0, NULL}}; \
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, #name, NULL, 0, methods, NULL, NULL, NULL, NULL}; \
    PyMODINIT_FUNC PyInit_##name(void) { return PyModule_Create(&definition); }

#endif
