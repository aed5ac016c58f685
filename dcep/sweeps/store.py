"""Finished cases on disk, one JSON file each, so that a sweep can resume."""

import json
from pathlib import Path

from dcep.sweeps.jobs import digest
from dcep.workers.worker import Outcome
from dcep_components.base.errors import InputError
from dcep_components.base.files import read_bytes, write_text

_MAX_BYTES = 20_000_000


class Store:
    """Results by key. `earlier` counts the files that were there at first, and `damaged` those not to be trusted."""

    def __init__(self, folder: Path) -> None:
        self._folder, self.damaged = folder, 0
        try:
            folder.mkdir(parents=True, exist_ok=True)  # before any long work
        except OSError as error:
            raise InputError(f"{folder}: cannot be written ({error.strerror}). Choose another place.") from None
        self.earlier = sum(1 for _ in folder.glob("*.json"))

    def get(self, key: str) -> Outcome | None:
        path = self._folder / f"{key}.json"
        if not path.exists():
            return None
        try:
            document = json.loads(read_bytes(path, _MAX_BYTES))
            if document["checksum"] == digest([key, document["summary"]]):
                return document["summary"]
        except (ValueError, LookupError, TypeError, RecursionError):
            pass
        self.damaged += 1
        return None

    def put(self, key: str, summary: Outcome) -> None:
        document = {"checksum": digest([key, summary]), "summary": summary}
        write_text(self._folder / f"{key}.json", json.dumps(document, indent=2) + "\n")
