"""The cases that ship with the package."""

from difflib import get_close_matches
from importlib.resources import files

from hpcch.errors import InputError


def example_texts() -> dict[str, str]:
    paths = sorted((files("hpcch") / "examples").iterdir(), key=lambda path: path.name)
    return {
        path.name.removesuffix(".toml"): path.read_text("utf-8")
        for path in paths
        if path.name.endswith(".toml")
    }


def list_examples() -> str:
    """Each name, with the first comment line of its file."""
    texts = example_texts()
    width = max(map(len, texts))
    return "".join(f"{name:{width}}  {text.splitlines()[0].lstrip('# ')}\n" for name, text in texts.items())


def example_text(name: str) -> str:
    texts = example_texts()
    name = name.removesuffix(".toml")
    if name not in texts:
        guess = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name, texts, 1))
        raise InputError(f"there is no example {name!r}.{guess} `hpcch example` lists them")
    return texts[name]
