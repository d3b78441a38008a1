"""Builds the C kernels. Each is optional: with no compiler, its NumPy twin takes over."""

import sys
from pathlib import Path

from setuptools import Extension, setup

# No -march, so that a wheel runs on any CPU of its kind: kernels choose AVX at run time, and
# every 64-bit ARM has NEON. No -ffast-math, which changes how the whole process treats tiny floats.
VECTORISE = [
    "-O3",
    "-fopenmp-simd",
    "-ffinite-math-only",
    "-fno-signed-zeros",
    "-fno-trapping-math",
]

setup(
    ext_modules=[
        Extension(
            ".".join(source.relative_to("agent").with_suffix("").parts),
            [source.as_posix()],
            depends=["agent/hsagent/analysis/kernels.h"],
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            extra_compile_args=[] if sys.platform == "win32" else VECTORISE,
            py_limited_api=True,
            optional=True,
        )
        for source in sorted(Path("agent/hsagent").rglob("_*.c"))
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
