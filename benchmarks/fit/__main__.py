"""Refits the constants that the source marks as fitted, and prints them as they are written there."""

from __future__ import annotations

import argparse
from pathlib import Path

from benchmarks.fit import deblurring, denoising, steering
from benchmarks.fit.search import fit
from tvcli.estimation.noise import spectrum
from tvcli.methods.collaborative import parameters as filtering
from tvcli.methods.plug_and_play import parameters as rounds
from tvcli.methods.steered import parameters as steered


def groups(photos, pairs, count):
    """Give, by name, the places of a group of constants and a function that makes its cases."""

    def blurred(mode):
        return lambda: [deblurring.Case(photos, mode, index) for index in range(count)]

    def white(mode):
        return lambda: denoising.white_cases(photos, mode, 2 * count)

    def damaged(job):
        return lambda: [steering.Case(photos, job, index) for index in range(count)]

    noise = [(spectrum, "TRUST"), (filtering, "CORRELATED"), (filtering, "JPEG")]
    return {
        "grey": ([(filtering, "GREY")], white("L")),
        "colour": ([(filtering, "COLOUR")], white("RGB")),
        "noise": (noise, lambda: denoising.cases(photos, pairs, count)),
        "deblur-grey": ([(rounds, "GREY")], blurred("L")),
        "deblur-colour": ([(rounds, "COLOUR")], blurred("RGB")),
        "steered-deblur": ([(steered, "DEBLURRING")], damaged("deblur")),
        "steered-inpaint": ([(steered, "INPAINTING")], damaged("inpaint")),
        "steered-impulses": ([(steered, "IMPULSES")], damaged("denoise")),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path, help="a folder of clean photographs")
    parser.add_argument("pairs", type=Path, help="a folder of real pairs, NAME_real.* and NAME_mean.*")
    parser.add_argument("only", nargs="*", help=f"of {', '.join(groups(None, None, 0))}; all by default")
    parser.add_argument("--count", type=int, default=24, help="cases of each kind")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    table = groups(given.photos, given.pairs, given.count)
    for name in given.only or table:
        places, cases = table[name]
        fit(places, cases(), given.rounds)


if __name__ == "__main__":
    main()
