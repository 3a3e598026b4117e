"""The flags about files and the shell, each declared once, and how click reads and shows any flag."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import click

from tvcli.options import values
from tvcli.options.declarations import (
    BLUR,
    FILES,
    LARGE,
    MASK,
    MAX_PIXELS,
    MODEL,
    NOISE,
    SOLVER,
    STRENGTH,
    Flag,
    flag_name,
    flags_of,
)

USUAL, BATCH, REPORTS, DAMAGE, HELP = "Most used", "Many files", "Reports", "Damage", "Help"
_HELP_ORDER = (USUAL, DAMAGE, BLUR, MASK, STRENGTH, NOISE, FILES, BATCH, REPORTS, MODEL, SOLVER, LARGE, HELP)
_SHORT = {"output": "-o", "quiet": "-q", "dry_run": "-n", "recursive": "-r", "jobs": "-j"}
# Switches that can be on, off or left to the run.
_THREE_WAY = ("linear", "multiscale", "nonnegative", "psf_as_is")


def _name(value: Any) -> str:
    if not value:
        raise ValueError("needs a name")
    return str(value)


# fmt: off
SHELL_FLAGS = {
    "output": Flag(FILES, _name, "FILE",
        "Where the result goes; its suffix sets the format. - is stdout."),
    "texture": Flag(FILES, _name, "FILE", "Also write the texture; -o takes the cartoon."),
    "residual": Flag(FILES, _name, "FILE", "Also write what is neither cartoon nor texture."),
    "mask": Flag(MASK, _name, "FILE",
        "Marked pixels are missing; a painted copy of the input marks where it differs. Also alpha (transparent "
        "pixels), nan, or color:#RRGGBB[,TOLERANCE]. {stem} is each input's name."),
    "mask_out": Flag(MASK, _name, "FILE", "Also write the mask that was used. {stem} is each input's name."),
    "psf": Flag(BLUR, _name, "FILE",
        "The blur. auto[:SIZE] estimates it, and disk:auto, motion:auto or gaussian:auto fits that shape. Or a "
        "picture, array or text file. Or, in pixels, gaussian:STD[,Z_STD], disk:RADIUS, box:WIDTH or "
        "motion:LENGTH[,DEGREES], with the angle anticlockwise from the horizontal: 45 runs up to the right. Or the "
        "optics: widefield:na=1.4,wavelength=520,index=1.515, or confocal: with those and pinhole and excitation. "
        "Repeat the flag to give each channel its own. {stem} is each input's name."),
    "psf_out": Flag(BLUR, _name, "FILE",
        "Also write the PSF that was used, as .npy, .tif, .png, .txt or .csv. {stem} is each input's name."),
    "format": Flag(FILES, _name, "NAME",
        "The output's type, such as png or tiff, for stdout and --out-dir. Default: the input's."),
    **flags_of("save"),
    "max_pixels": MAX_PIXELS,
    # The commands that solve nothing borrow these two.
    **{name: replace(flags_of("denoise")[name], group=FILES) for name in ("axes", "full_scale")},
    "force": Flag(FILES, values.switch, "",
        "Allow an output to replace an input, or a Zarr store that holds more than one picture."),
    "out_dir": Flag(BATCH, _name, "DIR", "Write each result here under its input's name."),
    "recursive": Flag(BATCH, values.switch, "", "Take a folder's subfolders too, and mirror them under --out-dir."),
    "skip_existing": Flag(BATCH, values.switch, "", "Skip inputs whose outputs exist, to resume a batch."),
    "dry_run": Flag(BATCH, values.switch, "", "Show what would be done, and write nothing."),
    "json": Flag(REPORTS, values.switch, "", "Print one JSON object per input on stdout."),
    "quiet": Flag(REPORTS, values.switch, "", "Print only warnings and errors."),
    "strict": Flag(REPORTS, values.switch, "", "If the tolerance is missed, write nothing and exit with 3."),
    "history": Flag(REPORTS, _name, "FILE", "Record convergence as CSV."),
    "preview": Flag(REPORTS, _name, "FILE", "Draw input, result, what was removed and convergence as a PNG."),
    "snapshots": Flag(REPORTS, _name, "DIR", "Save the solver's successive pictures here."),
    "interactive": Flag(REPORTS, values.switch, "",
        "Sharpen step by step in a preview and ask when to stop (affine-scaling with --sigma dynamic)."),
    "sheet": Flag(REPORTS, _name, "FILE", "Draw the pictures and their differences as a PNG."),
}
# fmt: on


class Option(click.Option):
    """A declared flag. Click leaves its value as typed, or None."""

    def __init__(self, name: str, flag: Flag) -> None:
        self.flag = flag
        spelling = flag_name(name) + ("/" + flag_name(f"no_{name}") if name in _THREE_WAY else "")
        settings: dict[str, Any] = {"help": flag.help, "metavar": flag.metavar}
        if flag.accepts is values.switch:
            settings |= {"is_flag": True, "default": None}
        elif isinstance(choices := flag.accepts, tuple):
            settings["help"] += f" One of: {', '.join(choices)}."
            settings["shell_complete"] = lambda ctx, option, start: [
                w for w in choices if w.startswith(start)
            ]
        elif flag.metavar in ("FILE", "DIR"):
            settings["type"] = click.Path(readable=False)  # for completion
            settings["multiple"] = flag is SHELL_FLAGS["psf"]
        super().__init__([name, *_SHORT.get(name, "").split(), spelling], **settings)


def shell_flags(names: str) -> dict[str, Flag]:
    return {name: SHELL_FLAGS[name] for name in names.split()}


def as_words(options: Mapping[str, Any]) -> list[str]:
    """Spell options as they would be typed."""
    words = []
    for name, value in options.items():
        if isinstance(value, bool):
            words.append(flag_name(name if value else f"no_{name}"))
        elif isinstance(value, tuple):
            words += [word for each in value for word in (flag_name(name), each)]
        elif value is not None:
            text = repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)
            words += [flag_name(name), text]
    return words


class _WithExamples(click.Command):
    """A command whose help opens with examples."""

    examples: Iterable[str]

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        formatter.write("Examples:\n" + "".join(f"  tvcli {example}\n" for example in self.examples) + "\n")
        super().format_help(ctx, formatter)


class Command(_WithExamples):
    """A command whose help lists its flags in groups, the `usual` ones first.

    `action` is "MODULE:FUNCTION" in this package. It is imported only when it runs, so help needs no NumPy.
    """

    def __init__(
        self,
        name: str,
        action: str,
        about: str,
        examples: Iterable[str],
        arguments: Sequence[click.Argument],
        flags: dict[str, Flag],
        usual: Sequence[str] = (),
    ) -> None:
        super().__init__(name, params=[*arguments], help=inspect.cleandoc(about))
        self.short_help = about.partition("\n")[0]  # whole, where click would cut it off
        self.action, self.examples, self.usual = action, examples, usual
        self.flags = {name: flags[name] for name in (*usual, *flags)}

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        # Only the command that runs makes its options, since making them all slows start-up.
        if not any(isinstance(param, Option) for param in self.params):
            self.params += [Option(keyword, flag) for keyword, flag in self.flags.items()]
        return super().get_params(ctx)

    def invoke(self, ctx: click.Context) -> int:
        """Call the action with the checked flags. One that was not given is None, and `ctx.params` stays as typed."""
        flags = dict(ctx.params)
        for name, flag in self.flags.items():
            if (typed := flags[name]) is not None:
                parse = partial(flag.parse, name)
                flags[name] = tuple(map(parse, typed)) if isinstance(typed, tuple) else parse(typed)
        module, function = self.action.split(":")
        return getattr(import_module(f"tvcli.cli.{module}"), function)(flags)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                title = option.flag.group if isinstance(option, Option) else HELP
                groups.setdefault(USUAL if option.name in self.usual else title, []).append(record)
        for title in sorted(groups, key=_HELP_ORDER.index):
            with formatter.section(title):
                formatter.write_dl(groups[title], col_max=22)


class Group(_WithExamples, click.Group):
    """The commands, in the order given."""

    def __init__(self, about: str, examples: Iterable[str], commands: Sequence[Command]) -> None:
        settings = {"help_option_names": ["-h", "--help"], "max_content_width": 110}
        super().__init__("tvcli", commands, help=inspect.cleandoc(about), context_settings=settings)
        self.examples = examples

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name.startswith("deconv") and not ctx.resilient_parsing:  # click would suggest decompose
            ctx.fail("Deconvolution is the command 'deblur'")
        return super().get_command(ctx, name)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)
