"""Temporary folders that are removed even if their process is killed.

They are named and locked as the binary's own are, so either removes the other's.
"""

import fcntl
import os
import re
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from uuid import uuid4


class Scratch:
    """A folder that counts as in use while any process holds `descriptor` open."""

    def __init__(self) -> None:
        parent, prefix = Path(tempfile.gettempdir()), f"ovate-{_machine_id()}-"
        _remove_abandoned(parent, prefix)
        self.path = Path(tempfile.mkdtemp(prefix="ovate-"))
        self.descriptor = os.open(self.path, os.O_RDONLY)
        # It gets the name that others look for only once it is locked.
        with suppress(OSError):
            fcntl.flock(self.descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self.path = self.path.rename(parent / f"{prefix}{uuid4().hex}")

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)
        os.close(self.descriptor)


def _machine_id() -> str:
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text()[:8]
    return "0" * 8


def _remove_abandoned(parent: Path, prefix: str) -> None:
    for folder in parent.glob(f"{prefix}*"):
        if not re.fullmatch(f"{prefix}[0-9a-f]{{32}}", folder.name):
            continue
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
                shutil.rmtree(folder, ignore_errors=True)
            finally:
                os.close(descriptor)
