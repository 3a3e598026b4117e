"""Restore images by total variation: denoise, inpaint, deblur and decompose."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tvcli.api import Decomposition, Result, deblur, decompose, denoise, inpaint
    from tvcli.report import Certificate

__version__ = "0.1.0"
__all__ = ["Certificate", "Decomposition", "Result", "deblur", "decompose", "denoise", "inpaint"]


def __getattr__(name: str) -> Any:
    """Load the API, and NumPy with it, on first use, so that `tvcli --help` stays quick."""
    if name not in __all__:
        raise AttributeError(f"module 'tvcli' has no attribute {name!r}")
    from tvcli import api, report

    return getattr(report if name == "Certificate" else api, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
