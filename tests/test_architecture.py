"""Imports run one way, only the command prints, and the public API stays as promised."""

import ast
import graphlib
import sys
from functools import cache
from pathlib import Path

import pytest

import tvcli

PACKAGE = Path(tvcli.__file__).parent
PLAIN = ("options", "machine", "layout", "report", "errors", "records")
LAYERS = (
    "__main__",
    "cli",
    "api",
    "files",
    "jobs",
    "pipeline",
    "stages",
    "methods",
    "estimation",
    "driver",
    "filters",
    "solvers",
    "core",
    "kernels",
    *PLAIN,
)
METHODS = (
    "artefacts",
    "plug_and_play",
    "fluorescence",
    "exemplar",
    "collaborative",
    "steered",
    "tv",
    "base",
)  # each may use the later ones
SOURCES = sorted(path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py")


def place(path):
    return path.relative_to(PACKAGE).with_suffix("").parts


@cache
def imports(path):
    """Every name that is imported at run time, as a tuple of its parts: late ones and importlib's included."""
    names, nodes = [], [ast.parse(path.read_text(encoding="utf-8"))]
    for node in nodes:
        if not (isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"):
            nodes += ast.iter_child_nodes(node)
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            name = ast.unparse(node.args[0]).replace("{__name__}", f"tvcli.{place(path)[0]}")
            names.append(name.lstrip("f").strip("'\""))
            assert names[-1].startswith("tvcli."), f"{path} hides what it imports"
    return [tuple(name.split(".")) for name in names]


def offenders(is_wrong):
    return [
        f"{'.'.join(place(path))} imports {'.'.join(name)}"
        for path in SOURCES
        for name in imports(path)
        if is_wrong(place(path), name)
    ]


def test_a_module_imports_only_from_layers_below_it():
    def upward(module, name):
        ours = name[0] == "tvcli" and len(name) > 1 and name[1] != "__version__"
        return ours and LAYERS.index(name[1]) < LAYERS.index(module[0])

    assert offenders(upward) == []


def test_a_method_uses_only_those_below_it_and_the_pipeline_names_none():
    def wrong(module, name):
        if name[:2] != ("tvcli", "methods") or module[0] not in ("pipeline", "methods"):
            return False
        return METHODS.index(name[2]) < METHODS.index(module[1] if module[0] == "methods" else "base")

    assert offenders(wrong) == []


def test_imports_make_no_circle():
    modules = {tuple(part for part in place(path) if part != "__init__"): path for path in SOURCES}
    graph = {module: set() for module in modules}
    for module, path in modules.items():
        for name in (name for name in imports(path) if name[0] == "tvcli" and "{" not in name[-1]):
            graph[module].add(name[1:] if name[1:] in modules else name[1:-1])
    graphlib.TopologicalSorter(graph).prepare()


def test_the_command_does_not_import_the_python_functions():
    assert offenders(lambda module, name: module[0] == "cli" and name[:2] == ("tvcli", "api")) == []


def test_no_solver_imports_another():
    solvers = {place(path)[1] for path in SOURCES if place(path)[0] == "solvers"} - {"shared"}

    def sideways(module, name):
        return (
            module[0] == "solvers" and name[:2] == ("tvcli", "solvers") and name[2] in solvers - {module[1]}
        )

    assert offenders(sideways) == []


def test_the_lowest_layers_need_only_the_standard_library():
    known = {"tvcli", "psutil", *sys.stdlib_module_names}  # psutil is imported late, and never on Linux
    assert offenders(lambda module, name: module[0] in PLAIN and name[0] not in known) == []


@pytest.mark.parametrize(
    "libraries, owner",
    [
        ({"click", "tqdm"}, "cli"),
        ({"tifffile", "imagecodecs", "netpbmfile", "imageio", "zarr"}, "files"),
        ({"pillow_heif", "rawpy", "astropy", "nibabel", "mrcfile", "pydicom"}, "files"),
    ],
)
def test_libraries_stay_with_their_layer(libraries, owner):
    assert offenders(lambda module, name: name[0] in libraries and module[0] != owner) == []


def test_only_the_command_prints():
    for path in SOURCES:
        called = {
            getattr(node.func, "id", None)
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(node, ast.Call)
        }
        assert "print" not in called or place(path)[0] == "cli", path


def test_the_public_names():
    assert set(tvcli.__all__) == {
        "denoise",
        "inpaint",
        "deblur",
        "decompose",
        "Result",
        "Decomposition",
        "Certificate",
        "Image",
        "load",
        "save",
    }
    assert all(callable(getattr(tvcli, name)) for name in tvcli.__all__)
    assert (PACKAGE / "py.typed").exists()
