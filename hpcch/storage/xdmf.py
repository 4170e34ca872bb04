"""run.xdmf: the snapshots as a time series for ParaView and VisIt."""

from xml.sax.saxutils import escape, quoteattr

import numpy as np

from hpcch.fields import Role
from hpcch.readers.runs.record import FORMAT, STATIC, snapshot_name
from hpcch.readers.runs.run import Run
from hpcch.writing import write_text

XDMF = "run.xdmf"
# Stands for a snapshot's file until the grid's text is repeated for each time. No phase name holds it.
_MOVING = "{snapshot}"
_NUMBER_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}


def write_xdmf(run: Run) -> None:
    """Replace the file in one step, so that it is valid whenever a viewer opens it. Opens no snapshot."""
    if not len(run.times):
        return
    # XDMF lists axes as z, y, x. A 2D run is one layer of a 3D grid.
    layer = 3 - len(run.points)
    points = " ".join(map(str, [1] * layer + list(run.points[::-1])))
    spacing = " ".join(repr(float(step)) for step in [min(run.spacing)] * layer + list(run.spacing[::-1]))
    vector = '<DataItem Format="XML" NumberType="Float" Precision="8" Dimensions="3">{}</DataItem>'
    grid = [
        f'<Topology TopologyType="3DCoRectMesh" Dimensions="{points}"/>',
        f'<Geometry GeometryType="ORIGIN_DXDYDZ">{vector.format("0 0 0")}{vector.format(spacing)}</Geometry>',
    ]
    for name, field in run._fields.items():
        file, dtype = STATIC if field.role is Role.FROZEN else _MOVING, np.dtype(field.dtype)
        number = f'NumberType="{_NUMBER_TYPES[dtype.kind]}" Precision="{dtype.itemsize}"'
        grid.append(
            f'<Attribute Name={quoteattr(name)} AttributeType="Scalar" Center="Node">'
            f'<DataItem Format="HDF" {number} Dimensions="{points}">'
            f"{file}:/{escape(name)}</DataItem></Attribute>"
        )
    text = "".join(f"  {line}\n" for line in grid)
    grids = (
        f'<Grid Name="snapshot {index}" GridType="Uniform">\n  <Time Value="{time!r}"/>\n'
        f"{text.replace(_MOVING, snapshot_name(index))}</Grid>\n"
        for index, time in enumerate(run.times.tolist())
    )
    write_text(
        run.folder / XDMF,
        '<?xml version="1.0" encoding="utf-8"?>\n<Xdmf Version="2.0">\n'
        f'<Information Name="hpcch format" Value="{FORMAT}"/>\n<Domain>\n'
        '<Grid Name="run" GridType="Collection" CollectionType="Temporal">\n'
        f"{''.join(grids)}</Grid>\n</Domain>\n</Xdmf>\n",
    )
