"""Chambolle, Levine and Lucier, Tables 5.1 and 5.2: iterations from a zero field, and work from a coarse start.

The problem is the 128 x 128 square, solved by `projection` to the paper's bound of a quarter of a grey level.
Work counts an iteration on a grid of half the side as a quarter of one.
"""

from __future__ import annotations

from benchmarks.reproduce import shapes

SIDE = 128
PUBLISHED = {
    ("isotropic", 16): (4815, 1393),
    ("isotropic", 32): (21772, 2358),
    ("upwind", 16): (4293, 1694),
    ("upwind", 32): (5414, 2574),
}


def work(tv: str, sigma: int, algorithm: str, multiscale: bool) -> float:
    weight = shapes.WEIGHTS["square"][sigma]
    result = shapes.solve("square", SIDE, weight, tv, eps=0.25, algorithm=algorithm, multiscale=multiscale)
    return result.details.get("equivalent_iterations", result.iterations)


def main() -> None:
    print("Fine-grid iterations: ours (published). Only the speed-up is expected to agree.")
    print(f"{'':14}{'from zero':>18}{'multiscale':>17}{'speed-up':>13}{'fista, multiscale':>19}")
    for (tv, sigma), (their_plain, their_coarse) in PUBLISHED.items():
        plain, coarse = (work(tv, sigma, "projection", multiscale) for multiscale in (False, True))
        print(
            f"{tv:10}{sigma:4}{plain:10.0f} ({their_plain:5}){coarse:10.0f} ({their_coarse:4})"
            f"{plain / coarse:7.1f} ({their_plain / their_coarse:.1f}){work(tv, sigma, 'fista', True):19.0f}",
            flush=True,
        )
