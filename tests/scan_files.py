"""One small hill in the formats of instruments."""

import struct

import numpy as np
import tifffile
from said import Said

from hpcch.case.file_shapes import HeightMap
from hpcch.readers.notes import Notes
from hpcch.readers.scans.scan_file import read_scan

# A picture of 16 x 12 pixels of 10 nm, top row first. The hill's top is at x = 110, y = 80.
Y, X = np.mgrid[110:-1:-10, 0:160:10]
HILL = 40 * np.exp(-((X - 110) ** 2 + (Y - 80) ** 2) / 1800) + X / 50
UPRIGHT = HILL[::-1].T
SIZED = {"size": [160, 120], "unit": "nm"}


def read(path, **keys):
    """The heights and the scan's size in nm, and the warnings."""
    notes = Notes()
    values, pitch = read_scan(HeightMap(shape="height_map", file=path, height=0, **keys), 3, "nm", notes)
    return values, values.shape * pitch, Said(note for note in notes if note.severity == "warning")


def assert_hill(path, picture=HILL, sides=(160, 120), atol=1e-4, **keys):
    values, found, warnings = read(path, **keys)
    np.testing.assert_allclose(values, picture[::-1].T, atol=atol)
    np.testing.assert_allclose(found, sides, rtol=1e-6)
    return warnings


def saved(path, content):
    path.write_bytes(content)
    return path


def nanoscope(picture, planned, aspect, *plan, size="160 160"):
    rows, columns = picture.shape
    lines = [
        *("*File list", "Version: 0x09700105", "*Scanner list", "@Sens. Zsens: V 10 nm/V"),
        *("*Ciao scan list", "Scan Size: 160 nm", f"Samps/line: {columns}", f"Lines: {planned}", *plan),
        *("*Ciao image list", "Data offset: 2048", f"Data length: {4 * picture.size}", "Bytes/pixel: 4"),
        *(f"Samps/line: {columns}", f"Number of lines: {rows}", f"Aspect Ratio: {aspect}"),
        *(f"Scan Size: {size} nm", '@2:Image Data: S [Height] "Height"'),
        *("@2:Z scale: V [Sens. Zsens] (0.000000005 V/LSB) 20 V", "*File list end"),
    ]
    header = "".join(f"\\{line}\r\n" for line in lines).encode()
    return header.ljust(2048, b"\0") + (picture[::-1] / 200 * 2**32).astype("<i4").tobytes()


def nanonis(picture, direction="down", order=">", **tags):
    """A current and then the heights, each forward and backward."""
    rows, columns = picture.shape
    channels = ["Channel\tName\tUnit\tDirection", "0\tCurrent\tA\tboth", "14\tZ\tm\tboth"]
    tags = {
        "NANONIS_VERSION": "2",
        "SCANIT_TYPE": "FLOAT MSBFIRST",
        "SCAN_PIXELS": f"{columns} {rows}",
        "SCAN_RANGE": f"{columns}E-8 {rows}E-8",
        "SCAN_DIR": direction,
        "COMMENT": "5 µm from the edge:\n:annealed",
        "DATA_INFO": "".join(f"\t{line}\t1\t0\n" for line in channels),
        **tags,
        "SCANIT_END": "\n",
    }
    header = "".join(f":{key}:\n{value}\n" for key, value in tags.items()).encode("latin-1")
    lines = (picture if direction == "down" else picture[::-1]) * 1e-9
    return (
        header
        + b"\x1a\x04"
        + np.stack([-lines, -lines, lines, lines[:, ::-1]]).astype(f"{order}f4").tobytes()
    )


def nanofocus(picture):
    microns, header = picture / 1000, bytearray(3468)
    struct.pack_into("<4I2d", header, 0, 2, 1, 0, 65535, np.float32(microns.min()), np.float32(microns.max()))
    struct.pack_into("<2I2d", header, 1368, *picture.shape[::-1], 312.5, 312.5)
    return header + np.rint((microns - microns.min()) / np.ptp(microns) * 65534).astype("<u2").tobytes()


def nanosurf(picture, end="\n"):
    """Its counts are 1/8 nm."""
    rows, columns = picture.shape
    header = (
        "[DataSet]\nGroupCount=1\nGr0-Count=1\nGr0-Ch0=Z\n\n[DataSet-Info]\nDate=01-02-2020\nTime=10:00:00\n"
        f"[Z]\nPoints={columns}\nLines={rows}\nFrame=Scan forward\nDim0Range={columns}e-8\n"
        f"Dim1Range={rows}e-8\nDim2Name=Z-Axis\nDim2Unit=m\nDim2Range=8.192e-6\nDim2Min=-4.096e-6\n"
        f"SaveMode=Binary\nSaveBits=16\nSaveSign=Signed\nSaveOrder=Intel{end}#!"
    )
    return header.replace("\n", "\r\n").encode() + np.rint(picture[::-1] * 8).astype("<i2").tobytes()


def igor(wave, step=1e-8, unit=b"m"):
    """Version 5, without labels. Igor's first index is x, and its y runs up."""
    header = bytearray(384)
    struct.pack_into("<hhi", header, 0, 5, 0, 320 + 8 * wave.size)
    struct.pack_into("<ih", header, 76, wave.size, 4)
    struct.pack_into("<4i4d", header, 132, *wave.shape, *[0] * (4 - wave.ndim), 1e-8, step, 1, 1)
    struct.pack_into("<4s4s4s", header, 212, b"m", unit, unit)
    struct.pack_into("<H", header, 2, -int(np.frombuffer(header, "<u2").sum()) % 2**16)
    return header + (wave * 1e-9).tobytes("F")


def write_jpk(path, picture, planned):
    grid = [
        (32834, "d", 1, 16e-8),
        (32835, "d", 1, planned * 1e-8),
        (32838, "I", 1, 16),
        (32839, "I", 1, planned),
    ]
    texts = {32850: "Height", 32897: "nominal", 32912: "nominal", 32930: "m", 32931: "LinearScaling"}
    channel = [
        (32849, "I", 1, 0),
        (32932, "d", 1, 1e-15),
        *((tag, "s", 0, text) for tag, text in texts.items()),
    ]
    with tifffile.TiffWriter(path) as tiff:
        about = [(32769, "s", 0, "6.1"), (32771, "s", 0, "2020-01-01")]
        tiff.write(np.zeros((8, 8), "u1"), metadata=None, extratags=grid + about)
        tiff.write(np.int32(picture[::-1] * 1e6), metadata=None, extratags=channel)
    return path
