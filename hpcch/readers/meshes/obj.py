"""OBJ files whose faces count their vertices backwards."""

import re

_RELATIVE_FACE = re.compile(r"^[ \t]*f[ \t][^#\n]*-\d", re.MULTILINE)


def with_absolute_indices(text: str) -> str:
    """A negative index counts back from its own line, but trimesh counts from the end of the file."""
    text = text.replace("\\\n", " ")
    if not _RELATIVE_FACE.search(text):
        return text
    vertices: list[str] = []
    faces: list[str] = []
    for line in text.split("\n"):
        kind, *entries = line.partition("#")[0].split() or [""]
        if kind == "v":
            vertices.append(" ".join(["v", *entries[:3]]))
        elif kind == "f":
            indices = [int(entry.partition("/")[0]) for entry in entries]
            indices = [index + len(vertices) + 1 if index < 0 else index for index in indices]
            if min(indices, default=0) < 1:
                raise ValueError(f"the face {line.strip()!r} counts back past the first vertex")
            faces.append(" ".join(["f", *map(str, indices)]))
    return "\n".join([*vertices, *faces, ""])
