"""The setuptools commands that compile the kernels. Only the build loads this file."""

from __future__ import annotations

import os
import sysconfig
from pathlib import Path

from setuptools import Extension
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext

_HERE = Path(__file__).parent
_HAS_STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")
_MSVC_FLAGS = ["/O2", "/std:c11", "/fp:fast"]  # without C11 it knows neither `restrict` nor `_Pragma`
_GCC_FLAGS = [
    *("-O3", "-g0", "-fno-wrapv", "-fopenmp-simd"),
    *("-fno-math-errno", "-fno-trapping-math", "-ffinite-math-only", "-fno-signed-zeros"),
]
# For the quick reciprocal root. It must not reach the linker, which would change the process's denormals.
_GCC_EXTRAS = {"tvcli.kernels._sweep": ["-funsafe-math-optimizations"]}


class BuildKernels(build_ext):
    """A failure leaves NumPy to run everything, unless TVCLI_REQUIRE_C is set, as it is for wheels."""

    def finalize_options(self) -> None:
        for extension in self.distribution.ext_modules:
            extension.optional = not os.environ.get("TVCLI_REQUIRE_C")
            extension.depends = [f"tvcli/kernels/{header.name}" for header in _HERE.glob("*.h")]
            extension.py_limited_api = _HAS_STABLE_ABI
            extension.define_macros = [("Py_LIMITED_API", "0x030B0000")] * _HAS_STABLE_ABI
        self.parallel = os.cpu_count()
        super().finalize_options()

    def build_extension(self, ext: Extension) -> None:
        msvc = self.compiler.compiler_type == "msvc"
        ext.extra_compile_args = _MSVC_FLAGS if msvc else _GCC_FLAGS + _GCC_EXTRAS.get(ext.name, [])
        super().build_extension(ext)

    def copy_extensions_to_source(self) -> None:
        # In a checkout, Python would prefer a module that was built for its own version, however old.
        for pattern in ("_*.cpython-*.so", "_*.cp3*.pyd"):
            for stale in _HERE.glob(pattern):
                stale.unlink()
        super().copy_extensions_to_source()


class StableWheel(bdist_wheel):
    """One wheel serves Python 3.11 and later."""

    def initialize_options(self) -> None:
        super().initialize_options()
        self.py_limited_api = _HAS_STABLE_ABI and "cp311"
