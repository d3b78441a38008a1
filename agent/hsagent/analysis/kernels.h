/* What the C kernels share. Each is optional, and has a NumPy twin that is its oracle.
 * Their loops are plain so that compilers vectorise them. Keep indices pointer-sized: Python builds
 * with -fwrapv, which leaves int loops scalar.
 */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif

/* The loader picks the widest copy that the processor runs. Every 64-bit ARM has NEON anyway. */
#if defined(__GNUC__) && !defined(__clang__) && defined(__x86_64__) && defined(__GLIBC__)
#define WIDEST __attribute__((target_clones("avx512f", "fma", "default"))) static
#else
#define WIDEST static
#endif

#define COUNT(buffer, type) ((buffer).len / (Py_ssize_t)sizeof(type))

static inline PyObject *sizes_disagree(void)
{
    PyErr_SetString(PyExc_ValueError, "the arrays' sizes do not agree");
    return NULL;
}

/* A module with one function, whose name is also its C name. */
#define KERNEL_MODULE(module, function, signature)                                                \
    static PyMethodDef methods[] = {{#function, function, METH_VARARGS, signature}, {NULL}};      \
    static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, #module, NULL, 0, methods};    \
    PyMODINIT_FUNC PyInit_##module(void) { return PyModule_Create(&definition); }
