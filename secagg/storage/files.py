"""Atomic writes: a reader finds the old file or the new one, never a part."""

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from secagg.errors import InputError


@contextmanager
def atomic_file(path: Path, *, private: bool = False) -> Iterator[BinaryIO]:
    """A stream that replaces `path` on success. A private file is readable by its owner only."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft, mode = path.with_name(f".{secrets.token_hex(8)}.part"), 0o600 if private else 0o666
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        # A full disk names no file, and the draft's name would mean nothing to anyone.
        if error.errno and error.filename in (None, draft, str(draft)):
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


def write_file(path: Path, content: str | bytes, *, private: bool = False) -> None:
    """Write text as UTF-8, or bytes as they are."""
    with atomic_file(path, private=private) as stream:
        stream.write(content.encode() if isinstance(content, str) else content)


def write_json(path: Path, document: object, *, private: bool = False) -> None:
    """Write JSON with one record a line; a number that is not finite is an error."""
    with atomic_file(path, private=private) as stream:
        stream.writelines(piece.encode() for piece in _json_pieces(document, ""))
        stream.write(b"\n")


def _json_pieces(value: object, indent: str) -> Iterator[str]:
    """Only the top two levels are indented: `json` indents slowly, and one number a line."""
    if len(indent) == 2 or not value or not isinstance(value, dict | list | tuple):
        yield json.dumps(value, ensure_ascii=False, allow_nan=False)
        return
    keyed = isinstance(value, dict)
    yield "{" if keyed else "["
    for place, item in enumerate(value):
        yield f"{',' if place else ''}\n {indent}"
        if isinstance(value, dict):
            yield f"{json.dumps(str(item), ensure_ascii=False)}: "
            item = value[item]
        yield from _json_pieces(item, indent + " ")
    yield f"\n{indent}{'}' if keyed else ']'}"


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    """Read one of our JSON files, refusing a `format` that this release does not know."""
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except ValueError:
        raise InputError(f"{path} is not valid JSON. Restore it from a copy.") from None
    if not isinstance(document, dict) or not isinstance(document.get("format"), int):
        raise InputError(f"{path} has no format number, so secagg did not write it.")
    if document["format"] > newest_format:
        raise InputError(f"{path} has format {document['format']}. Upgrade secagg to read it.")
    return document


def make_folder(path: Path) -> None:
    """Create an output folder now, so that a bad path is refused before any work is done."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot use {path} as a folder: {error.strerror}. Choose another."
        ) from None
    if not os.access(path, os.W_OK):
        raise InputError(f"Cannot write in {path}. Choose another folder.")
