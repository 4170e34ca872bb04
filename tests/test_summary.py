"""The tables that objects show in a notebook."""

from xml.etree import ElementTree

import pytest

from hpcch import Case, InputError
from hpcch.summary import html_table

MARKUP = '<script>alert("a & b")</script>'
TABLES = {"grid": {"size": [32, 24], "points": [64, 48]}, "time": {"end": 1e3}}
FLAT = {"shape": "flat", "height": 8}
DROP = {"shape": "sphere", "center": [16, 8], "radius": 6}


def shown(html):
    """The caption and the rows as a reader sees them. The only tags must be the table's own."""
    table = ElementTree.fromstring(html)
    assert {element.tag for element in table.iter()} == {"table", "caption", "tr", "th", "td"}
    return table.findtext("caption"), {row.findtext("th"): row.findtext("td") for row in table.iter("tr")}


def test_a_film_shows_its_settings():
    patches = [{"contact_angle": 60, "shapes": [DROP]}]
    film = {"contact_angle": 120, "solid": [FLAT], "liquid": [DROP, DROP], "patches": patches}
    case = Case(**TABLES, dewetting=film, units={"length": "nm", "time": "s"})
    assert shown(case._repr_html_())[1] == {
        "Grid": "64 × 48 points in a box of 32 × 24",
        "ε": "0.5",
        "Model": "nmn equation, adaptive scheme",
        "Phase liquid": "2 × sphere",
        "Phase solid": "flat (frozen)",
        "Substrate": "diffuse",
        "Contact angle": "120°, 60° in a patch",
        "End time": "1000",
        "Units": "length in nm, time in s",
    }


def test_a_term_named_with_html_stays_text():
    phases = [{"name": "drop", "shapes": [DROP]}, {"name": "air"}]
    case = Case(**TABLES, phases=phases, terms=[{"name": MARKUP, "energy": "e", "derivative": "d"}])
    rows = shown(case._repr_html_())[1]
    assert rows["Added terms"] == MARKUP
    assert rows["Phase air"] == "fills the rest"
    assert not {"Contact angle", "Units"} & set(rows)


def test_a_phase_named_with_html_is_refused_and_would_stay_text():
    with pytest.raises(InputError, match="cannot name a phase"):
        Case(**TABLES, phases=[{"name": MARKUP, "shapes": [DROP]}, {"name": "air"}])
    case = Case(**TABLES, phases=[{"name": "drop", "shapes": [DROP]}, {"name": "air"}])
    # Copies are not checked.
    case = case.model_copy(update={"phases": [p.model_copy(update={"name": MARKUP}) for p in case.phases]})
    assert f"Phase {MARKUP}" in shown(case._repr_html_())[1]


def test_titles_labels_and_values_stay_text():
    assert shown(html_table(MARKUP, {MARKUP: [MARKUP]})) == (MARKUP, {MARKUP: str([MARKUP])})
