"""The commands in the manual run as they are printed."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tvcli.cli.commands import tvcli as group
from tvcli.options.declarations import flag_name

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(rf"^```(?:{language})\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


def run_in_checkout(script):
    shutil.copytree(ROOT / "sample_images", "sample_images")
    Path("out").mkdir()
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    words = ["bash", "-euo", "pipefail", "-c", script]
    done = subprocess.run(words, capture_output=True, text=True, env=os.environ | {"PATH": path})
    assert done.returncode == 0, done.stderr


def test_readme():
    text = "".join(blocks("README.md", "sh|bash|console|")).replace("\\\n", "")
    commands = re.findall(r"^(?:\$ )?(?:\.venv/bin/)?(tvcli .*)$", text, re.MULTILINE)
    assert commands
    run_in_checkout("\n".join(commands))


def test_the_readme_s_python():
    shutil.copytree(ROOT / "sample_images", "sample_images")
    Path("out").mkdir()
    exec("".join(blocks("README.md", "python")), {})
    assert Path("out/clean.png").exists()


@pytest.mark.parametrize(
    "script",
    blocks("docs/recipes.md", "sh") + blocks("docs/artefacts.md", "sh"),
    ids=lambda script: script[:30],
)
def test_shell_recipe(script):
    run_in_checkout(script)


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.parametrize("makefile", blocks("docs/recipes.md", "make"), ids=lambda makefile: makefile[:30])
def test_makefile_recipe(makefile):
    Path("Makefile").write_text(makefile)
    run_in_checkout("unset MAKEFLAGS; make && make --question")


def test_the_reference_has_every_flag():
    documented = set(re.findall(r"--[\w-]+", (ROOT / "docs/commands.md").read_text()))
    assert {flag_name(name) for command in group.commands.values() for name in command.flags} <= documented
