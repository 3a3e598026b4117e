"""Small files in microscopes' own formats. LIF and ND2 have no public writer, so they are put together here."""

import itertools
import struct

import h5py
import numpy as np
import pytest

LIF_AXES = {"X": 1, "Y": 2, "Z": 3, "T": 4, "λ": 5, "M": 10}
CONFOCAL = """<ATLConfocalSettingDefinition NumericalAperture="1.4" RefractionIndex="1.518" PinholeAiry="1"
    EmissionWavelengthForPinholeAiryCalculation="580">
  <MultiBand Channel="1" LeftWorld="410" RightWorld="480"/>
  <MultiBand Channel="2" LeftWorld="500" RightWorld="540" DyeName="GFP"/>
  <MultiBand Channel="3" LeftWorld="560" RightWorld="600" DyeName=""/>
  <Detector Channel="1" IsActive="0"/><Detector Channel="2" IsActive="1"/>
  <Detector Channel="3" Name="HyD 3" IsActive="1"/>
</ATLConfocalSettingDefinition>"""


def lif(path, images, setting=CONFOCAL):
    """`images` has the axes and samples by name. Each step is -0.25 micrometres in Z, and 0.25 otherwise."""
    elements, blocks = "", b""
    for name, (axes, pixels) in images.items():
        sides = dict(zip(axes, pixels.shape, strict=True))
        if "S" in axes:  # blue first, in padded rows
            pixels = np.pad(pixels[..., ::-1], [(0, axis == "X") for axis in axes])
        strides = dict(zip(axes, np.ascontiguousarray(pixels).strides, strict=True))
        across = "S" if "S" in axes else "C"
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="{(3 - index) * (across == "S")}" Min="0" Max="1" Unit="" '
            f'Resolution="{8 * pixels.itemsize}" NameOfMeasuredQuantity="" LUTName="Gray" IsLUTInverted="0" '
            f'BytesInc="{index * strides.get(across, 0)}" BitInc="0"/>'
            for index in range(sides.get(across, 1))
        )
        steps = {"Z": -0.25e-6, "T": 2, "λ": 10e-9}
        dimensions = "".join(
            f'<DimensionDescription DimID="{LIF_AXES[axis]}" NumberOfElements="{side}" Origin="5e-7" Unit="m" '
            f'Length="{steps.get(axis, 0.25e-6) * (side - 1)}" BytesInc="{strides[axis]}" BitInc="0"/>'
            for axis, side in sides.items()
            if axis in LIF_AXES
        )
        elements += (
            f'<Element Name="{name}"><Data><Image><Attachment Name="HardwareSetting">{setting}</Attachment>'
            f"<ImageDescription><Channels>{channels}</Channels><Dimensions>{dimensions}</Dimensions>"
            f'</ImageDescription></Image></Data><Memory MemoryBlockID="{name}"/></Element>'
        )
        blocks += struct.pack("<IIBQBI", 0x70, 0, 0x2A, pixels.nbytes, 0x2A, len(name))
        blocks += name.encode("utf-16-le") + pixels.tobytes()
    xml = f'<LMSDataContainerHeader Version="2"><Element Name="all"><Children>{elements}</Children></Element>'
    xml += "</LMSDataContainerHeader>"
    path.write_bytes(
        struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le") + blocks
    )
    return path


def _variant(name, value):
    """One entry of Nikon's binary metadata."""
    label = bytes([len(name) + 1]) + f"{name}\0".encode("utf-16-le")
    if isinstance(value, dict):
        body = b"".join(itertools.starmap(_variant, value.items()))
        return (
            b"\x0b"
            + label
            + struct.pack("<IQ", len(value), len(label + body) + 13)
            + body
            + bytes(8 * len(value))
        )
    if isinstance(value, str):
        return b"\x08" + label + f"{value}\0".encode("utf-16-le")
    kind, code = {bool: (1, "?"), int: (3, "I"), float: (6, "d")}[type(value)]
    return bytes([kind]) + label + struct.pack("<" + code, value)


def nd2(path, pixels, recorded=None, colour=False):
    """Samples of shape (T, Z, Y, X, C), where C may be red, green and blue."""
    times, slices, height, width, samples = pixels.shape
    frames = (pixels[..., ::-1] if colour else pixels).reshape(-1, height, width, samples)[:recorded]
    bits = 8 * pixels.itemsize
    attributes = {"uiWidth": width, "uiHeight": height, "uiWidthBytes": frames[0, 0].nbytes, "uiComp": samples,
                  "uiBpcInMemory": bits, "uiBpcSignificant": bits, "uiSequenceCount": len(frames)}  # fmt: skip
    planes = {
        f"a{index}": {
            "sDescription": f"dye <{index}>",
            "pFluorescentProbe": {
                "m_EmissionSpectrum": {"pPoint": {"Point0": {"dWavelength": 520.0 + 60 * index}}}
            },
        }
        for index in range(1 if colour else samples)
    }
    picture = {"bCalibrated": True, "dCalibration": 0.25, "dObjectiveNA": 1.4, "dRefractIndex1": 1.518,
               "sPicturePlanes": {"uiCount": len(planes), "sPlaneNew": planes}}  # fmt: skip
    stack = {"eType": 4, "uLoopPars": {"uiCount": slices, "dZStep": 0.25}}
    timing = {"uiCount": times, "dStart": 0.0, "dPeriod": 2000.0, "dDuration": 0.0}
    chunks = {
        "ImageAttributesLV!": _variant("SLxImageAttributes", attributes),
        "ImageMetadataSeqLV|0!": _variant("SLxPictureMetadata", picture),
        "ImageMetadataLV!": _variant(
            "SLxExperiment", {"eType": 1, "uLoopPars": timing, "ppNextLevelEx": {"": stack}}
        ),
        **{f"ImageDataSeq|{index}!": bytes(8) + frame.tobytes() for index, frame in enumerate(frames)},
    }

    def chunk(name, body):
        return struct.pack("<IIQ", 0x0ABECEDA, len(name), len(body)) + name + body

    content, table = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0")), b""
    for name, body in chunks.items():
        table += name.encode() + struct.pack("<QQ", len(content), len(body))
        content += chunk(name.encode().ljust(4072 * (name[5:9] == "Data"), b"\0"), body)
    table += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    path.write_bytes(content + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", table))
    return path


def czi(path, *scenes, first_time=0, skipped=()):
    """Each scene has the shape (T, Z, C, Y, X) or those and colours, and is stored as two tiles."""
    library = pytest.importorskip("pylibCZIrw.czi")
    with library.create_czi(str(path), exist_ok=True, compression_options="zstd1:") as file:
        for scene, pixels in enumerate(scenes):
            for t, z, c in (place for place in np.ndindex(pixels.shape[:3]) if place not in skipped):
                plane = np.atleast_3d(pixels[t, z, c])[..., ::-1]
                for left, tile in ((0, plane[:, :4]), (4, plane[:, 4:])):
                    file.write(
                        tile, (left - 100 * scene, 7), {"T": first_time + t, "Z": z, "C": c}, scene=scene
                    )
        names = {index: f"dye <{index}>" for index in range(scenes[0].shape[2])}
        file.write_metadata(channel_names=names, scale_x=0.25e-6, scale_y=0.25e-6, scale_z=0.25e-6)
    return path


def imaris(path, pixels):
    """Samples of shape (T, C, Z, Y, X)."""

    def describe(group, **attributes):
        group.attrs.update(
            {key: np.frombuffer(str(value).encode(), "S1") for key, value in attributes.items()}
        )

    depth, height, width = pixels.shape[2:]
    with h5py.File(path, "w") as file:
        describe(file, ImarisDataSet="ImarisDataSet")
        for t, c in np.ndindex(pixels.shape[:2]):
            group = file.create_group(f"DataSet/ResolutionLevel 0/TimePoint {t}/Channel {c}")
            group.create_dataset("Data", data=np.pad(pixels[t, c], (0, 3)), compression="gzip")
            describe(group, ImageSizeX=width, ImageSizeY=height, ImageSizeZ=depth)
            describe(file.require_group(f"DataSetInfo/Channel {c}"), Name=f"dye <{c}>", RefractionIndexImmersion=1.518,
                     LSMEmissionWavelength=f"{500 + 60 * c}-{540 + 60 * c} nm")  # fmt: skip
            describe(
                file.require_group("DataSetInfo/TimeInfo"),
                **{f"TimePoint{t + 1}": f"2020-01-01 10:00:0{2 * t}.000"},
            )
        ends = {f"ExtMax{index}": 50 + 250 * side for index, side in enumerate((width, height, depth))}
        describe(file.create_group("DataSetInfo/Image"), Unit="nm", NumericalAperture=1.4, ExtMin0=50, ExtMin1=50,
                 ExtMin2=50, **ends)  # fmt: skip
    return path


def hdf5(path, **datasets):
    with h5py.File(path, "w") as file:
        file.update(datasets)
    return path
