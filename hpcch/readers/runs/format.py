"""The version of a run folder's layout, for all that write or read one."""

from pathlib import Path

from hpcch.errors import InputError

FORMAT = 7


def require_known_format(version: int, path: Path) -> None:
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this hpcch reads formats up to {FORMAT}. Upgrade hpcch"
        )
