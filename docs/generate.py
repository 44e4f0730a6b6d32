"""The site's generated pages: the README, the changelog, the public API and every study's keys."""

import inspect
import re
from collections.abc import Iterator
from dataclasses import is_dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from docstring_parser import parse
from mkdocs.structure.files import File, Files

from experiments.config.loading import study_class
from experiments.studies import STUDIES

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: Any) -> Files:
    """MkDocs calls this once it has found the written pages."""
    pages = {
        "index.md": _moved("README.md"),
        "changelog.md": _moved("CHANGELOG.md"),
        "api.md": "\n\n".join(_api()),
        "keys.md": "\n".join(_keys()),
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def _moved(name: str) -> str:
    return (ROOT / name).read_text().replace("](docs/", "](").replace("](CHANGELOG", "](changelog")


def _api() -> Iterator[str]:
    yield "# Python reference"
    names = [line.split()[0] for line in (ROOT / "docs/public_api.txt").read_text().splitlines()]
    modules: dict[str, dict[str, list[str]]] = {}
    for name in sorted(names):
        owner, _, last = name.rpartition(".")
        if owner in names:
            modules[owner.rpartition(".")[0]][owner].append(last)
        else:
            modules.setdefault(owner, {})[name] = []
    for module, members in sorted(modules.items()):
        yield f"## {module}"
        for name, methods in members.items():
            options = f"heading_level: 3, inherited_members: true, members: {methods or 'false'}"
            found = getattr(
                import_module(module), name.rpartition(".")[2]
            )  # Some are imported lazily.
            yield f"::: {found.__module__}.{found.__name__}\n    options: {{{options}}}"


def _keys() -> Iterator[str]:
    yield "# Config keys\n"
    yield "Every study also takes [the common keys](configuration.md#keys-of-every-config)."
    for name in STUDIES:
        yield f"\n## study: {name}\n\n| Key | Default | Meaning |\n|---|---|---|"
        yield from _rows(study_class(name), "")


def _rows(kind: type, prefix: str, instance: Any = None) -> Iterator[str]:
    meanings = {
        each.arg_name: each.description or ""
        for base in kind.__mro__[::-1]
        for each in parse(vars(base).get("__doc__") or "").params
    }
    fields = getattr(kind, "__dataclass_fields__", {})
    for name, parameter in inspect.signature(kind).parameters.items():
        factory = getattr(fields.get(name), "default_factory", None)
        default = getattr(instance, name, factory() if callable(factory) else parameter.default)
        plain = default is None or isinstance(
            default, bool | int | float | str | list | tuple | dict
        )
        shown = re.sub("^None$", "null", str(default)) if plain else type(default).__name__
        meaning = " ".join(meanings.get(name, "").split()).replace("|", "&#124;")
        shown = "required" if default is parameter.empty else f"`{shown}`"
        yield f"| `{prefix}{name}` | {shown} | {meaning} |"
        if is_dataclass(default):
            yield from _rows(type(default), f"{prefix}{name}.", default)
