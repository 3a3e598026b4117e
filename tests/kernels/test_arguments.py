"""The C kernels refuse arrays of the wrong type, outputs that are read-only, and indices out of range."""

import numpy as np
import pytest
from scenes import noisy, shapes

import tvcli
from tvcli.kernels import compiled

F = noisy(shapes(40, 44), 10).astype(np.float32)
SCRATCH = np.broadcast_to(np.arange(44) == 20, F.shape)
CALLS = {  # a run that reaches the function, and which of its arrays are written
    ("_sweep", "sweep"): (lambda: tvcli.denoise(F, lam=9), [-5, -4, -1]),
    ("_split", "step"): (lambda: tvcli.deblur(F, "box:3", lam=1), [1, 2, 3]),
    ("_potential", "step"): (lambda: tvcli.decompose(F), [4, 5]),
    ("_steered", "ascend"): (lambda: tvcli.deblur(F, "box:3", tv="steered", lam=1), [5, 6, 7]),
    ("_steered", "descend"): (lambda: tvcli.denoise(F, noise="impulse"), [-4, -3, -2]),
    ("_listed", "ascend"): (lambda: tvcli.inpaint(F, SCRATCH), [5, 6, 7]),
    ("_listed", "descend"): (lambda: tvcli.inpaint(F, SCRATCH), [2, 3, 4]),
    ("_collaborative", "filter"): (lambda: tvcli.denoise(F), [-1]),
}
pytestmark = pytest.mark.skipif(not compiled("_sweep"), reason="no C kernels")


def real_call(key, monkeypatch):
    """The kernel, the arguments with most arrays that a real run gives it, and the places of those arrays."""
    module, calls = compiled(key[0]), []
    kernel = getattr(module, key[1])
    monkeypatch.setattr(module, key[1], lambda *arguments: calls.append(arguments) or kernel(*arguments))
    CALLS[key][0]()
    places = [[i for i, each in enumerate(call) if isinstance(each, np.ndarray)] for call in calls]
    return kernel, *max(zip(calls, places, strict=True), key=lambda pair: len(pair[1]))


def call_with(kernel, arguments, place, array):
    return kernel(*arguments[:place], array, *arguments[place + 1 :])


@pytest.mark.parametrize("key", CALLS, ids=".".join)
def test_another_type_of_the_same_size_is_refused(key, monkeypatch):
    kernel, arguments, places = real_call(key, monkeypatch)
    for place in places:
        array = arguments[place]
        for dtype in (f"u{array.itemsize}", *[array.dtype.newbyteorder()] * (array.itemsize > 1)):
            with pytest.raises(TypeError, match="type code"):
                call_with(kernel, arguments, place, array.view(dtype))


@pytest.mark.parametrize("key", CALLS, ids=".".join)
def test_a_read_only_output_is_refused(key, monkeypatch):
    kernel, arguments, places = real_call(key, monkeypatch)
    for place in (places[index] for index in CALLS[key][1]):
        frozen = arguments[place].copy()
        frozen.flags.writeable = False
        with pytest.raises(ValueError, match="read-only"):
            call_with(kernel, arguments, place, frozen)


@pytest.mark.parametrize("index", [-1, 1 << 20])
@pytest.mark.parametrize("key", [("_sweep", "sweep"), ("_listed", "ascend")], ids=".".join)
def test_an_index_out_of_range_is_refused(key, index, monkeypatch):
    kernel, arguments, places = real_call(key, monkeypatch)
    (place,) = (place for place in places if arguments[place].dtype.kind == "i")
    table = arguments[place].copy()
    table.flat[-1] = index
    with pytest.raises(ValueError, match="do not fit"):
        call_with(kernel, arguments, place, table)
