"""Denoise, inpaint, deblur and decompose images: automatically, or exactly by total variation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tvcli.api import Decomposition, Result, deblur, decompose, denoise, inpaint
    from tvcli.api.io import load, save
    from tvcli.files import Image
    from tvcli.report import Certificate

__version__ = "0.3.0"
__all__ = [
    "Certificate",
    "Decomposition",
    "Image",
    "Result",
    "deblur",
    "decompose",
    "denoise",
    "inpaint",
    "load",
    "save",
]
_MODULES = {
    "Certificate": "report",
    "Image": "files",
    "load": "api.io",
    "save": "api.io",
}  # the rest are in api


def __getattr__(name: str) -> Any:
    """Load the API, and NumPy with it, on first use, so that `tvcli --help` stays quick."""
    if name not in __all__:
        raise AttributeError(f"module 'tvcli' has no attribute {name!r}")
    return getattr(import_module(f"tvcli.{_MODULES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
