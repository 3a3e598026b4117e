"""The modules of files/ and cli/ import each other in no circle, late imports included."""

import ast
import graphlib
from pathlib import Path

import tvcli
from tvcli.files import FORMATS

ROOT = Path(tvcli.__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for folder in ("files", "cli")
    for path in (ROOT / "tvcli" / folder).rglob("*.py")
}


def imported(node):
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        for alias in node.names:
            yield name if (name := f"{node.module}.{alias.name}") in MODULES else node.module
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported(child)


def test_no_module_imports_itself_through_others():
    graph = {name: set(imported(ast.parse(path.read_bytes()))) for name, path in MODULES.items()}
    graph["tvcli.files.registry"] |= {f"tvcli.files.formats.{row.module}" for row in FORMATS.values()}
    graph["tvcli.files.registry"].add("tvcli.files.sniffers")  # these go through importlib
    assert "tvcli.files.sniffers" in graph["tvcli.files.formats.raw"]
    graphlib.TopologicalSorter(graph).prepare()
