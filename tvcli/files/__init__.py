"""Pictures, masks and PSFs on disk. Each format's module, and its library, loads on first use."""

from tvcli.files.atomic import atomic_output, check_destination
from tvcli.files.dtypes import convert, plan_depth
from tvcli.files.image import Image, Metadata
from tvcli.files.input import DEFAULT_MAX_PIXELS, InputFile, open_input, split_member
from tvcli.files.names import format_of_suffix, is_dicom, is_image_name, output_format, split_name
from tvcli.files.output import Edit, Encoding, Output, prepare_output
from tvcli.files.psf import PSF_SAMPLE_BYTES, open_psf
from tvcli.files.reading import peek, read_image, relatives
from tvcli.files.registry import FORMATS, WINDOWED_FORMATS, check_holds
from tvcli.files.writing import create_image, encode_image, write_draft, write_image

__all__ = [
    "DEFAULT_MAX_PIXELS",
    "FORMATS",
    "PSF_SAMPLE_BYTES",
    "WINDOWED_FORMATS",
    "Edit",
    "Encoding",
    "Image",
    "InputFile",
    "Metadata",
    "Output",
    "atomic_output",
    "check_destination",
    "check_holds",
    "convert",
    "create_image",
    "encode_image",
    "format_of_suffix",
    "is_dicom",
    "is_image_name",
    "open_input",
    "open_psf",
    "output_format",
    "peek",
    "plan_depth",
    "prepare_output",
    "read_image",
    "relatives",
    "split_member",
    "split_name",
    "write_draft",
    "write_image",
]
