"""Each command's name, help and flags."""

from __future__ import annotations

from dataclasses import replace

import click

from tvcli import __version__
from tvcli.cli.flags import DAMAGE, SHELL_FLAGS, Command, Group, shell_flags
from tvcli.options import catalog, values
from tvcli.options.declarations import Flag, flags_of

_ENCODING = "format dtype keep_values strip quality max_pixels force"
_USUAL = {
    "denoise": "output out_dir strength keep_grain despike preview",
    "inpaint": "mask output out_dir grow fill preview",
    "deblur": "psf output out_dir strength psf_out preview",
    "decompose": "model output texture scale strength preview",
}


def _files(name: str, metavar: str, count: int = 1) -> click.Argument:
    return click.Argument([name], True, nargs=count, metavar=metavar, type=click.Path(readable=False))


def _solving(job: str, own_flags: str, about: str, *examples: str) -> Command:
    flags = (
        shell_flags(f"output {own_flags} {_ENCODING}")
        | flags_of(job)
        | shell_flags("out_dir recursive skip_existing dry_run json quiet strict history preview snapshots")
    )
    inputs = _files("inputs", "INPUT...", -1)
    return Command(job, "restore:restore_inputs", about, examples, [inputs], flags, _USUAL[job].split())


# fmt: off
_DAMAGE_FLAGS = {
    "psf": replace(SHELL_FLAGS["psf"], group=DAMAGE,
        help="Blur with a file, or gaussian:STD, disk:RADIUS, box:WIDTH, motion:LENGTH[,DEGREES]."),
    "boundary": Flag(DAMAGE, catalog.GRID_BOUNDARIES, "NAME", "What the blur sees outside. Default neumann."),
    "sigma": Flag(DAMAGE, values.amount, "S", "Deviation of Gaussian noise: file units or a percentage."),
    "noise": Flag(DAMAGE, catalog.NOISES, "NAME", "Kind of noise: impulse is salt and pepper, poisson is photons."),
    "gain": Flag(DAMAGE, values.positive, "G", "File units per photon with --noise poisson. Default 1."),
    "density": Flag(DAMAGE, values.fraction, "FRACTION",
        "Share of samples that --noise impulse turns black or white. Default 0.1."),
    "missing": Flag(DAMAGE, values.fraction, "FRACTION", "Blank this share of the pixels, at random."),
    "mask_out": replace(SHELL_FLAGS["mask_out"], group=DAMAGE, help="Where --missing writes its mask."),
    "seed": Flag(DAMAGE, values.whole(0), "N", "Seed of the random numbers. Default 0."),
}
# fmt: on

tvcli = Group(
    """Restore images: denoise, inpaint, deblur and decompose.

    With no number, tvcli measures what it needs. With --lambda or --sigma, it solves that exact problem of
    total variation. `tvcli COMMAND --help` lists a command's options.
    """,
    examples=(
        "denoise photo.jpg -o clean.jpg",
        "inpaint scan.tif --mask scratches.png -o mended.tif",
        "deblur shaken.png --psf motion:9,30 -o sharp.png",
        "decompose street.png -o cartoon.png --texture texture.png",
        "decompose scan.tif --model stripes -o even.tif",
    ),
    commands=[
        _solving(
            "denoise",
            "",
            """Remove noise, grain and JPEG artefacts, and keep the detail.

            With no number, tvcli measures the noise. An INPUT is a picture, a folder of them, or - for stdin.
            """,
            "denoise photo.jpg -o clean.jpg",
            "denoise photo.jpg --strength 1.5 -o smoother.jpg --preview look.png",
            "denoise scan.tif --lambda 8% -o clean.tif",
            "denoise shoot/ --out-dir clean --skip-existing",
        ),
        _solving(
            "inpaint",
            "mask mask_out",
            """Fill scratches and holes, smoothly or with the texture around them.

            Known pixels stay as they are, unless a weight or a noise option asks for denoising too. An INPUT is
            a picture, a folder of them, or - for stdin.
            """,
            "inpaint scan.tif --mask scratches.png --grow 1 -o mended.tif",
            "inpaint photo.jpg --mask painted.png --fill texture -o retouched.jpg",
            "inpaint dated.jpg --mask 'color:#ff8c1a,25%' --grow 2 --mask-out mask.png -o clean.jpg",
            "inpaint erased.png --mask alpha -o filled.png",
            "inpaint scans/ --mask 'masks/{stem}.png' --out-dir mended",
        ),
        _solving(
            "deblur",
            "psf psf_out mask mask_out interactive",
            """Undo a known blur, or estimate shake or defocus and undo it.

            With no number, tvcli measures the noise and checks the PSF. An INPUT is a picture, a folder of
            them, or - for stdin.
            """,
            "deblur shaken.jpg --psf auto -o sharp.jpg --preview look.png",
            "deblur defocused.jpg --psf disk:auto -o sharp.jpg",
            "deblur shaken.png --psf motion:9,30 --sigma 2 -o sharp.png",
            "deblur stack.tif --psf bead.tif -o sharp.tif",
            "deblur stack.tif --psf widefield:na=1.4,wavelength=520,index=1.515 --psf-out psf.tif -o sharp.tif",
        ),
        _solving(
            "decompose",
            "texture residual",
            """Split off texture, stripes, patterns, background or shading.

            -o takes the cartoon, or the picture without the artefact that --model names, and --texture
            what was taken out. The parts add up to the input. In unsigned integer files, texture and residual are
            centred on mid-grey. An INPUT is a picture, a folder of them, or - for stdin.
            """,
            "decompose street.png -o cartoon.png --texture texture.png",
            "decompose sinogram.tif --model stripes -o clean.tif --preview look.png",
            "decompose cells.tif --model background --dtype float32 --keep-values -o cells-only.tif",
            "decompose street.png --scale 12 --out-dir parts",
            "decompose f.npy --model aujol --lambda 2 --mu 60 -o u.npy --texture v.npy --residual w.npy",
        ),
        Command(
            "degrade",
            "tools.degrade:degrade_input",
            """Blur, add noise and blank pixels, for experiments.

            The damage is done in that order, and is the same for the same --seed.
            """,
            (
                "degrade clean.png --sigma 25 -o noisy.png",
                "degrade clean.png --psf disk:3 --sigma 1% -o blurred.png",
                "degrade clean.png --missing 0.8 --mask-out mask.png -o holes.png",
            ),
            [_files("input", "INPUT")],
            shell_flags(f"output {_ENCODING} axes full_scale") | _DAMAGE_FLAGS | shell_flags("json quiet"),
        ),
        Command(
            "compare",
            "tools.compare:compare_inputs",
            """Measure PSNR, SSIM and rms error against a reference.

            Pictures of another depth are scaled to the reference's. Alpha and missing samples are left out.
            """,
            (
                "compare clean.png noisy.png restored.png",
                "compare clean.png results/ --sheet differences.png",
            ),
            [_files("reference", "REFERENCE"), _files("inputs", "IMAGE...", -1)],
            shell_flags("max_pixels force axes full_scale json sheet"),
        ),
        Command(
            "info",
            "tools.info:describe_inputs",
            "Show size, type, axes, metadata and estimated noise.",
            ("info photo.jpg", "info scans/ --json"),
            [_files("inputs", "INPUT...", -1)],
            shell_flags("max_pixels axes full_scale json"),
        ),
        Command(
            "algorithms",
            "tools.algorithms:list_algorithms",
            "Show which algorithm solves what.",
            ("algorithms", "algorithms --json"),
            [],
            shell_flags("json"),
        ),
    ],
)
click.version_option(__version__, message="tvcli %(version)s")(tvcli)
