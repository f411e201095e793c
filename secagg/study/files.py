"""Settings files: TOML however it was saved, checked against a `Settings` class."""

import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from secagg.errors import InputError
from secagg.study.definition import FORMAT, Study
from secagg.study.options import SINCE_FORMAT_2
from secagg.study.settings import S, Settings, validated
from sites.text import decode

_MAX_BYTES = 16 * 2**20


def read_toml(path: Path) -> dict[str, Any]:
    """The file's content, not yet checked."""
    try:
        with path.open("rb") as stream:
            data = stream.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is over 16 MiB, so it is no settings file. Check the path.")
    text = decode(data, path.name).replace("\r\n", "\n").replace("\r", "\n")
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        remedy = "Use straight quotes" if set(text) & set("“”‘’") else "Correct that line"
        raise InputError(f"{path.name} is not valid TOML: {error}. {remedy}.") from None
    if isinstance(content.get("format"), int) and content["format"] > FORMAT:
        raise InputError(f"{path.name} has format {content['format']}. Upgrade secagg to read it.")
    return content


def read_settings(kind: type[S], path: Path) -> S:
    """A study, a profile, a card or a party's own settings."""
    return validated(kind, read_toml(path), path.name)


def as_toml(settings: Settings) -> str:
    """The text that `read_settings` reads back as the same settings."""
    return tomli_w.dumps(settings.model_dump(mode="json", exclude_none=True))


def study_with(file: Path | None, columns: dict[str, Any], options: dict[str, Any]) -> Study:
    """A study from columns and options, which override those of a study file."""
    content = read_toml(file) if file else {}
    if not file and not {"treatment", "outcomes"} <= columns.keys():
        raise InputError("Name the --treatment and --outcome columns, or give a --study file.")
    options = _one_spelling(options)
    for table, given in (("columns", columns), ("options", options)):
        if isinstance(content.setdefault(table, {}), dict):
            content[table] = _one_spelling(content[table])
            content[table] |= given
    # Format 1 stands for the exact release only in a pinned study, and until told otherwise.
    newer = (columns | options).keys() & SINCE_FORMAT_2 - {"views"}
    if content.get("format", 1) == 1 and (newer or "network" not in content):
        content["format"] = FORMAT
    return validated(Study, content, file.name if file else "")


def _one_spelling(table: dict[str, Any]) -> dict[str, Any]:
    return {"labels" if key == "label" else key: value for key, value in table.items()}
