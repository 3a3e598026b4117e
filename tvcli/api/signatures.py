"""The signatures and docstrings that help() shows, completed from the declarations in options/."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from tvcli.api.keywords import in_keywords
from tvcli.options.declarations import OPTIONS, Flag

_Function = TypeVar("_Function", bound=Callable[..., Any])

# A docstring takes one of these by its name in braces.
_SHARED = {
    "image": """\
image : array_like, xarray.DataArray or Image
    Real samples, which are never written to. NaN, infinity, no-data and a masked array's hidden
    samples count as missing. A bare array is colour if it has over two axes and its last side is 3,
    and colour with alpha if that is 4. Dimension names, or what `load` found, overrule that guess.""",
    "controls": """\
channel_axis : int, optional
    The axis that holds a pixel's channels, as in scikit-image. None of them is alpha, unless
    mask="alpha". It cannot be given with axes.
callback : callable, optional
    Called with the share of the work done, which rises to 1. An exception from it stops the run.""",
    "result": """\
Result
    Its `image` holds unrounded floats in the input's units and shape. `converged` and `certificate`
    say how near that is to the exact minimiser, `lam` and `sigma` are the numbers that were used,
    and `notices` tells of anything that was guessed or left out.""",
    "raises": """\
Raises
------
ValueError
    If a keyword is unknown, or an argument cannot be used. A missed tolerance is no error.""",
}


def with_options(function: _Function) -> _Function:
    """List each keyword of `**options` in the function's signature, and at `{options}` in its docstring."""
    signature = inspect.signature(function)
    *parameters, _ = signature.parameters.values()
    entries = []
    for name, hint in OPTIONS[function.__name__].__annotations__.items():
        kind = inspect.formatannotation(hint.__origin__).replace("collections.abc.", "")
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        )
        entries.append(_entry(name, kind, hint.__metadata__[0]))
    function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    if function.__doc__:  # python -OO drops it
        function.__doc__ = inspect.cleandoc(function.__doc__).format(options="\n".join(entries), **_SHARED)
    return function


def _entry(name: str, kind: str, flag: Flag) -> str:
    if isinstance(flag.accepts, tuple):
        kind = "{" + ", ".join(f'"{word}"' for word in flag.accepts) + "}"
    kind = kind.removesuffix(" | None").replace(" | ", " or ")
    text = textwrap.fill(in_keywords(flag.help), 100, initial_indent="    ", subsequent_indent="    ")
    return f"{name} : {kind}, optional\n{text}"
