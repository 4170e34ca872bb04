"""The blocks in which a run's fields are read and written."""

from hypothesis import given
from hypothesis import strategies as st

from hpcch.readers.runs import files as run_files


@given(st.integers(1, 300), st.integers(1, 2**20), st.data())
def test_blocks_cover_a_slab_in_bounded_pieces(length, across, data):
    start = data.draw(st.integers(0, length))
    planes = range(start, data.draw(st.integers(start, length)))
    pieces = run_files.blocks(planes, (length, across))
    assert [plane for piece in pieces for plane in piece] == list(planes)
    assert all(len(piece) == 1 or 0 < len(piece) * across <= run_files.BLOCK_POINTS for piece in pieces)
