"""From a YAML file and command-line overrides to a checked study."""

import argparse
import importlib
import inspect
import json
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any

import yaml
from jsonargparse import ArgumentParser, Namespace

from experiments.config import shipped
from experiments.config.yaml_file import parse_yaml, read_yaml
from experiments.launchers import InProcess, Launcher
from experiments.runs.fingerprint import fingerprint
from experiments.studies import STUDIES
from experiments.study import Study
from gpfin_torch import kernels  # noqa: F401  So that configs can give their short names.
from gpfin_torch.errors import InputError, require

_READ_FIRST = ("study", "import_paths", "sweep")
_PLACEMENT = ("device", "memory_gb", "launcher", "import_paths", "sweep")


@dataclass(frozen=True, eq=False)
class Config:
    """A checked config.

    Attributes:
        resolved: Every key with its value, paths made absolute.
        files: The files that the study reads, by key.
    """

    resolved: dict[str, Any]
    files: dict[str, Path]
    study: Study
    launcher: Launcher

    @property
    def seed(self) -> int:
        return self.resolved["seed"]

    @property
    def sweep(self) -> dict[str, list[Any]]:
        return self.resolved["sweep"]

    def as_yaml(self) -> str:
        """A config that repeats this run from any folder."""
        return yaml.safe_dump(self.resolved, sort_keys=False, allow_unicode=True)

    def settings(self) -> dict[str, Any]:
        """The keys that the result depends on, dotted. Files count by content, so not here."""
        deciding = {key: value for key, value in self.resolved.items() if key not in _PLACEMENT}
        return {key: value for key, value in _flattened(deciding) if key not in self.files}


def load_config(path: Path, overrides: list[str]) -> Config:
    """Read a config. Its own folder and the working folder are searched for users' classes."""
    home = Path() if path.is_relative_to(shipped.FOLDER) else path.parent
    return build_config(read_yaml(path), overrides, home, path.name)


def build_config(content: dict[str, Any], overrides: list[str], home: Path, name: str) -> Config:
    """Check a config's content, with `--dotted.key=VALUE` overrides applied."""
    content, remaining = dict(content), []
    for override in overrides:
        key, equals, value = override.removeprefix("--").partition("=")
        require(override.startswith("--") and equals, f"Write '{override}' as --key=VALUE.")
        if key in _READ_FIRST:
            content[key] = parse_yaml(value, f"--{key}")
        elif key.startswith("sweep.") and isinstance(content.get("sweep") or {}, dict):
            grid = {key.removeprefix("sweep."): parse_yaml(value, f"--{key}")}
            content["sweep"] = (content.get("sweep") or {}) | grid
        else:
            remaining.append(override)
    first = {key: content.pop(key, None) for key in _READ_FIRST}
    first["import_paths"] = allow_imports(first["import_paths"], home)
    first["sweep"] = _checked_sweep(first["sweep"] or {})
    kind = study_class(first["study"])

    parser = _parser(kind)
    try:
        parsed = parser.parse_args([f"--_file={json.dumps(content, default=str)}", *remaining])
        files = _make_paths_absolute(parsed)
        resolved = json.loads(parser.dump(parsed, format="json", skip_unset=False))
        built = parser.instantiate(parsed)
        study = kind(**{key: built[key] for key in inspect.signature(kind).parameters})
    except (argparse.ArgumentError, ValueError, TypeError) as error:
        raise InputError(f"{name}: {_explained(error, _known_keys(parser))}") from None
    require(0 <= resolved["seed"] < 2**32, f"{name}: seed must be from 0 to {2**32 - 1}.")
    return Config(first | resolved, files, study, built["launcher"])


def allow_imports(folders: Any, home: Path) -> list[str]:
    """Put the folders that hold users' modules on Python's path."""
    folders = [".", os.getcwd()] if folders is None else folders  # noqa: PTH109
    require(
        isinstance(folders, list) and all(isinstance(each, str) for each in folders),
        "import_paths should be a list of folders.",
    )
    absolute = list(dict.fromkeys(str((home / each).resolve()) for each in folders))
    sys.path.extend(each for each in absolute if each not in sys.path)
    return absolute


def study_class(name: Any) -> type[Study]:
    """The built-in study of that name, or the class at that import path."""
    advice = f"Give one of {', '.join(STUDIES)}, or the import path of a Study subclass."
    require(isinstance(name, str), f"The key 'study' is missing or is not a name. {advice}")
    module, _, attribute = STUDIES.get(name, name).rpartition(".")
    require(module, f"study: '{name}' is unknown. {advice}")
    try:
        kind = getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError) as error:
        raise InputError(f"study: '{name}' cannot be imported: {error}. {advice}") from None
    require(
        inspect.isclass(kind) and issubclass(kind, Study), f"study: '{name}' is no Study. {advice}"
    )
    return kind


def _parser(kind: type[Study]) -> ArgumentParser:
    parser = ArgumentParser(exit_on_error=False, allow_abbrev=False, add_help=False)
    parser.add_argument("--_file", action="config")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--device", type=str, default="auto")
    parser.add_argument("--memory_gb", type=float | None, default=None)
    parser.add_argument("--launcher", type=Launcher, default=_by_path(InProcess))
    parser.add_class_arguments(kind)
    # A default that is an object has to be named, or the resolved config could not hold it.
    for key, default in parser.get_defaults().items():
        if hasattr(default, "__dict__") and not isinstance(default, type | Path):
            require(
                fingerprint(default) == fingerprint(type(default)()),
                f"The default of '{key}' cannot be written to a config. Make it None in the study.",
            )
            parser.set_defaults({key: _by_path(type(default))})
    return parser


def _by_path(kind: type) -> dict[str, str]:
    return {"class_path": f"{kind.__module__}.{kind.__qualname__}"}


def _make_paths_absolute(settings: Any, prefix: str = "") -> dict[str, Path]:
    files = {}
    for key, value in list(enumerate(settings) if isinstance(settings, list) else settings.items()):
        if isinstance(value, Path):
            files[f"{prefix}{key}"] = settings[key] = value.expanduser().absolute()
        elif isinstance(value, Namespace | dict | list) and key != "_file":
            files |= _make_paths_absolute(value, f"{prefix}{key}.")
    return files


def _checked_sweep(sweep: Any) -> dict[str, list[Any]]:
    require(
        isinstance(sweep, dict) and all(isinstance(each, list) and each for each in sweep.values()),
        "sweep should map dotted keys to lists of values, as in 'model.window: [12, 24]'.",
    )
    return sweep


def _known_keys(parser: ArgumentParser) -> list[str]:
    """Every dotted key of the study with its default classes."""
    try:
        defaults = json.loads(parser.dump(parser.parse_args([]), format="json", skip_unset=False))
    except (argparse.ArgumentError, ValueError, TypeError):  # A user's study may require a key.
        defaults = parser.get_defaults().as_dict()
    paths = [key.replace(".init_args", "").split(".") for key, _ in _flattened(defaults)]
    return sorted(
        {".".join(path[:end]) for path in paths for end in range(1, len(path) + 1)}
        | set(_READ_FIRST)
    )


def _suggestion(text: str, keys: list[str]) -> str:
    """For a message on an unknown key, the nearest known one."""
    found = re.search(
        r"unknown key: --([\w.]+)|Option '([\w.]+)' is not accepted"
        r"|does not accept (?:option|nested key) '([\w.]+)'|[Kk]ey '([\w.]+)' is not expected",
        text,
    )
    if not found:
        return ""
    given = next(filter(None, found.groups()))
    within = "".join(re.findall(r"(?:key|Group) [\"']([\w.]+)[\"']", text)[:1])
    given = f"{within}.{given}" if within and not given.startswith(within) else given
    leaf = given.rpartition(".")[2]

    def likeness(key: str) -> float:
        return (
            SequenceMatcher(None, leaf, key.rpartition(".")[2]).ratio()
            + SequenceMatcher(None, given, key).ratio() / 2
        )

    nearest = max((key for key in keys if key != given), key=likeness)
    return f" Did you mean '{nearest}'?" * (likeness(nearest) > 0.8)


def _explained(error: Exception, keys: list[str]) -> str:
    if isinstance(error, InputError):
        return str(error)
    cause = error.__cause__ or error.__context__
    if isinstance(cause, InputError):
        return str(cause)
    lines = [line.strip(" -") for line in str(error).splitlines()]
    noise = (
        "Subtypes:",
        "Errors:",
        "Does not validate",
        "Expected <class 'NoneType'>",
        "Given value type",
    )
    text = " ".join(line for line in lines if not line.startswith(noise))
    text = text.replace("Parser key", "key").replace("unrecognized arguments", "unknown key")
    advice = "--print-config shows every key of a config, with its value."
    return f"{text.rstrip('.')}.{_suggestion(text, keys)} {advice}"


def _flattened(content: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in content.items():
        if isinstance(value, dict) and value:
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
