"""The cases that ship with the package."""

from difflib import get_close_matches
from importlib.resources import files

from hpcch.errors import InputError


def example_texts() -> dict[str, str]:
    folder = files("hpcch") / "examples"
    names = sorted(path.name for path in folder.iterdir() if path.name.endswith(".toml"))
    return {name.removesuffix(".toml"): (folder / name).read_text("utf-8") for name in names}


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
