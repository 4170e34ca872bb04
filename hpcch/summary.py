"""The small table by which an object shows itself in a notebook."""

from collections.abc import Mapping
from html import escape


def html_table(title: str, rows: Mapping[str, object]) -> str:
    """A caption and two columns. Everything is escaped, since names and paths come from users."""
    left = 'style="text-align: left"'
    body = "".join(
        f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(str(value))}</td></tr>"
        for label, value in rows.items()
    )
    return f"<table><caption {left}>{escape(title)}</caption>{body}</table>"
