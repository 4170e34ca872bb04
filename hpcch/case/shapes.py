"""The shapes that a case may list."""

from typing import Any

Shape = Any
