/* Everything that depends on the compiler or the processor, and the buffers that Python passes in. */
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

INLINE void release_arrays(Py_buffer *views, int count) {
    for (int i = 0; i < count; i++)
        if (views[i].obj) PyBuffer_Release(&views[i]);
}

/* Whether a buffer's items are f float32, d float64, i int32, q int64 or ? bool, aligned and in native order. */
INLINE int has_type(const Py_buffer *view, char type) {
    const Py_ssize_t size = type == '?' ? 1 : type == 'f' || type == 'i' ? 4 : 8;
    const char *format = view->format ? view->format : "B";
    const int named = format[0] == type || (format[0] == 'l' && (type == 'i' || type == 'q'));
    return named && !format[1] && view->itemsize == size && (uintptr_t)view->buf % size == 0;
}

/* Take the buffers of contiguous arrays into zeroed views, or release them all, raise and return 0.
 * `kinds` has three characters for each: its type, r to read or w to write, and a blank or, if it may be None, '?'.
 * The type * stands for `real`. */
INLINE int take_arrays(PyObject *const *arrays, const char *kinds, char real, Py_buffer *views) {
    for (int i = 0; kinds[3 * i]; i++) {
        const char *kind = kinds + 3 * i, type = kind[0] == '*' ? real : kind[0];
        if (arrays[i] == Py_None && kind[2] == '?') continue;
        const int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (kind[1] == 'w' ? PyBUF_WRITABLE : 0);
        const int taken = PyObject_GetBuffer(arrays[i], &views[i], flags) == 0;
        if (taken && has_type(&views[i], type)) continue;
        if (taken) PyErr_Format(PyExc_TypeError, "array %d needs the type code %c", i + 1, type);
        release_arrays(views, i + taken);
        return 0;
    }
    return 1;
}

#endif
