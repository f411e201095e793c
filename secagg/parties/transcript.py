"""A transcript: every message that one party handled, in order, under that party's signature.

`messages.jsonl` has one signed message a line. `study.toml` pins the cards that check them.
`manifest.json` lists every decrypted sum's membership and the digests of the other two files.
"""

import hashlib
import json
from base64 import b64decode, b64encode
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from secagg.crypto.identity import Identity
from secagg.errors import InputError
from secagg.protocol.config import Config
from secagg.protocol.messages import Entry, Refusal, Summed, round_name, verify
from secagg.storage.files import atomic_file, read_json, write_file, write_json
from secagg.wire import secagg_pb2 as wire

FORMAT = 1
MANIFEST, MESSAGES, STUDY = "manifest.json", "messages.jsonl", "study.toml"
_PURPOSE = b"secagg transcript v1\0"


def write_transcript(
    folder: Path, entries: Iterable[Entry], study_text: str, keeper: str, identity: Identity
) -> None:
    """Write the three files, the manifest last."""
    digest, last = hashlib.sha256(), wire.Message()
    decrypted: list[dict[str, object]] = []
    with atomic_file(folder / MESSAGES) as stream:
        for entry in entries:
            line = _line(entry)
            stream.write(line)
            digest.update(line)
            last = entry.message.body
            round_ = "means" if entry.message.kind == "reference" else "summaries"
            decrypted += decrypted_rows(round_, entry.message.decrypted)
    write_file(folder / STUDY, study_text)
    manifest = {
        "format": FORMAT,
        "keeper": keeper,
        "study": last.study.hex(),
        "run": last.run.hex(),
        "study_sha256": hashlib.sha256(study_text.encode()).hexdigest(),
        "messages_sha256": digest.hexdigest(),
        "decrypted": decrypted,
    }
    signature = b64encode(identity.sign(_signed_part(manifest))).decode()
    write_json(folder / MANIFEST, manifest | {"signature": signature})


@dataclass(frozen=True)
class Transcript:
    """A transcript whose manifest and digests have been checked."""

    folder: Path
    config: Config
    manifest: Mapping[str, Any]

    def entries(self) -> Iterator[Entry]:
        """Every message in order, each checked against its sender's card."""
        run = bytes.fromhex(self.manifest["run"])
        with (self.folder / MESSAGES).open("rb") as stream:
            for number, line in enumerate(stream, 1):
                try:
                    fields = json.loads(line)
                    signed = wire.Signed(
                        message=b64decode(fields["message"]),
                        signature=b64decode(fields["signature"]),
                    )
                    yield Entry(verify(signed, self.config, run), tuple(fields["recipients"]))
                except Refusal as refusal:
                    raise tampered(self.folder, f"in message {number}, {refusal}") from None
                except (ValueError, KeyError, TypeError):
                    raise tampered(self.folder, f"message {number} is malformed") from None


def open_transcript(folder: Path, config: Config) -> Transcript:
    """Check that the files are as their keeper signed them. `config` is from its study file."""
    manifest = read_json(folder / MANIFEST, FORMAT)
    try:
        signature = b64decode(manifest.pop("signature"), validate=True)
        genuine = config.cards[manifest["keeper"]].signed(_signed_part(manifest), signature)
    except (ValueError, KeyError, TypeError):
        genuine = False
    if not genuine:
        raise tampered(folder, "its manifest does not carry its keeper's signature")
    if manifest["study"] != config.digest.hex() or manifest["study_sha256"] != _sha256(
        folder, STUDY
    ):
        raise tampered(folder, "its study file was changed")
    if manifest["messages_sha256"] != _sha256(folder, MESSAGES):
        raise tampered(folder, "a message was altered, removed, added or reordered")
    return Transcript(folder, config, manifest)


def tampered(folder: Path, how: str) -> InputError:
    """The error for a transcript that cannot be trusted."""
    return InputError(f"The transcript in {folder} is refused: {how}. Get an untouched copy.")


def _sha256(folder: Path, name: str) -> str:
    try:
        with (folder / name).open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        raise tampered(folder, f"{name} is missing or unreadable") from None


def _line(entry: Entry) -> bytes:
    message = entry.message
    fields = {
        "round": round_name(message.body.round),
        "kind": message.kind,
        "sender": message.sender,
        "recipients": entry.recipients,
        "signature": b64encode(message.signed.signature).decode(),
    }
    # Base64 needs no escapes, and looking for them would take longer than the rest.
    start = json.dumps(fields).encode().removesuffix(b"}")
    return b'%b, "message": "%b"}\n' % (start, b64encode(message.signed.message))


def decrypted_rows(round_: str, sums: Iterable[Summed]) -> list[dict[str, object]]:
    """A round's sums as the manifest lists them. One with no `scope` is a pool's."""
    return [
        {"round": round_, "members": list(members)} | ({"scope": "network"} if scope else {})
        for scope, members in sums
    ]


def _signed_part(manifest: Mapping[str, Any]) -> bytes:
    return _PURPOSE + json.dumps(manifest, sort_keys=True).encode()
