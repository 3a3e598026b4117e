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

/* An "O&" converter for a contiguous buffer or None (then buf is NULL). Start from a zeroed Py_buffer. */
INLINE int optional_buffer(PyObject *object, void *view) {
    return object == Py_None || PyObject_GetBuffer(object, (Py_buffer *)view, PyBUF_SIMPLE) == 0;
}

#endif
