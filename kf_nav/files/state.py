"""The state file: read with care, and replaced atomically."""

import errno
import json
import os
from pathlib import Path

from kf_nav.core.memory import Memory
from kf_nav.core.results import Finding
from kf_nav.files.state_format import FORMAT, VERSION, from_document, to_document
from kf_nav.files.text import destination, keep_modes

SPARE = ".new"  # ends the name of the file that stands in for an unusable one
_LARGEST = 1 << 20  # bytes; a state is a few thousand


class StateFile:
    """A file that cannot be used is left alone, and the state is then kept beside it, in NAME.new.

    `boot` names the computer's present boot, if that is known.
    """

    def __init__(self, path: Path, boot: str = "") -> None:
        self.path, self._boot = path, boot
        self.memory: Memory | None = None
        self.findings: list[Finding] = []
        self._obstacle = ""  # what is wrong with NAME.new, which is then left alone too
        if problem := self._load():
            self.path = Path(f"{path}{SPARE}")
            self._obstacle = self._load()
            start = f"starts from {self.path.name}" if self.memory else "starts without it"
            message = f"{path} {problem}. kf_nav {start}, and keeps its state in {self.path.name} instead."
            self.findings.append(Finding("state_unusable", "", f"{message} Look at the file, and remove it."))

    @property
    def scratch(self) -> Path:
        """One name, so that crashes leave no litter."""
        target = destination(self.path)
        return target.with_name(f".{target.name}.tmp")

    def check_writable(self) -> None:
        """Raises OSError if a write would replace something that is no state."""
        if self._obstacle and os.path.lexists(self.path):
            raise FileExistsError(errno.EEXIST, f"it {self._obstacle}, and is left alone until you remove it")
        self._obstacle = ""

    def save(self, memory: Memory) -> None:
        """The file is whole after a crash or a power cut at any moment. Raises OSError.

        `text.atomic` does not serve: it does not sync, and each crash would leave one of its scratch folders.
        """
        self.check_writable()
        target, scratch = destination(self.path), self.scratch
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with scratch.open("w", encoding="utf-8") as file:
                file.write(json.dumps(to_document(memory, self._boot), indent=1) + "\n")
                file.flush()
                os.fsync(file.fileno())
            keep_modes(target, scratch)
            os.replace(scratch, target)
        except OSError:
            scratch.unlink(missing_ok=True)
            raise

    def _load(self) -> str:
        """Returns what is wrong with the file, if it is there."""
        try:
            if not self.path.exists():
                return ""
            if not self.path.is_file() or self.path.stat().st_size > _LARGEST:
                return "is no state file of kf_nav"
            document = json.loads(self.path.read_bytes())
        except OSError as error:
            return f"cannot be read: {error.strerror}"
        except (ValueError, RecursionError):
            return "is cut short, or is not JSON"
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            return "is no state file of kf_nav"
        if (version := document.get("version")) != VERSION:
            return f"has format version {version!r:.20}, and this kf_nav reads only version {VERSION}"
        try:
            self.memory = from_document(document, self._boot)
        except ValueError as error:
            return f"has a missing or wrong value: {error}"
        return ""
