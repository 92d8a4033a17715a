"""One run of the binary, as `ovate call`."""

import inspect
import json
import os
import selectors
import subprocess
import warnings
import weakref
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib import metadata
from io import BufferedReader, BufferedWriter
from typing import cast

from ._messages import OvateError, OvateWarning, Summary
from ._scratch import Scratch

# How long a cancelled job may take to remove what it uploaded.
_SECONDS_TO_STOP = 60


class Process:
    """A running command. It is stopped at the latest when nothing refers to it.

    Its arguments go through standard input, so that no list of processes shows them.
    """

    def __init__(self, arguments: Sequence[str]) -> None:
        binary = _binary()
        # Its own temporary folder, so that nothing is left however it ends.
        scratch = Scratch()
        # A cluster that runs as another user opens the copy of standard input there.
        scratch.path.chmod(0o711)
        self._log = scratch.path / "messages"
        self._log.touch(0o600)
        self._logged = 0
        self._summary: Summary | None = None
        self._error: OvateError | None = None
        self._other_lines: list[str] = []
        try:
            with self._log.open("wb") as log:
                self._child = subprocess.Popen(
                    [binary, "call"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log,
                    env=os.environ | {"TMPDIR": str(scratch.path)},
                    pass_fds=[scratch.descriptor],
                )
        except OSError as error:
            scratch.remove()
            advice = "set OVATE_BINARY to the path of the `ovate` binary"
            raise OvateError(
                f"cannot run {binary}: {error.strerror}; {advice}"
            ) from None
        self._input = cast(BufferedWriter, self._child.stdin)
        self.output = cast(BufferedReader, self._child.stdout)
        self._stop = weakref.finalize(self, _stop, self._child, scratch, os.getpid())
        self.send(json.dumps(arguments).encode() + b"\n")

    def send(self, data: bytes) -> None:
        """Writes to its input. If it no longer listens, raises with the reason."""
        try:
            self._input.write(data)
            self._input.flush()
            return
        except BrokenPipeError:
            pass
        self.finish()
        raise OvateError("`ovate` did not read all of its input")

    def stop(self) -> None:
        """Cancels the job if it still runs, and waits for the process to end."""
        self._stop()

    def await_output(self) -> None:
        """Ends its input. Passes on warnings until it prints something, or ends."""
        with suppress(BrokenPipeError):
            self._input.close()
        with selectors.DefaultSelector() as selector:
            selector.register(self.output, selectors.EVENT_READ)
            while not selector.select(timeout=1):
                self._take_messages()
        self._take_messages()

    def finish(self) -> Summary:
        """Waits for the end, once all output is read. Raises if the job failed."""
        try:
            code = self._child.wait()
            self._take_messages()
        finally:
            self.stop()
        if code == 0 and self._summary:
            return self._summary
        ending = f"was killed by signal {-code}" if code < 0 else f"exited with {code}"
        said = "\n".join([f"`ovate` {ending}", *self._other_lines])
        raise self._error or OvateError(said)

    def _take_messages(self) -> None:
        """Takes in what was said since the last call, and passes on the warnings."""
        with self._log.open("rb") as log:
            log.seek(self._logged)
            lines = [line for line in log if line.endswith(b"\n")]
        self._logged += sum(map(len, lines))
        for line in lines:
            try:
                said = json.loads(line)
            except ValueError:
                said = None
            match said:
                case {"type": "warning", "message": message}:
                    warnings.warn(message, OvateWarning, stacklevel=_callers_level())
                case {"type": "error", "message": message, "kind": kind}:
                    self._error = OvateError(message, kind)
                case {"type": "summary", "message": message}:
                    ids = tuple(said["segments"])
                    self._summary = Summary(message, said["rows"], ids)
                case _:
                    self._other_lines.append(line.decode(errors="replace").rstrip())


def _stop(child: "subprocess.Popen[bytes]", scratch: Scratch, owner: int) -> None:
    if os.getpid() != owner:
        return  # A fork must leave its parent's job alone.
    # First, so that input which is cut short is never taken for all of it.
    child.terminate()
    for pipe in filter(None, (child.stdin, child.stdout)):
        with suppress(BrokenPipeError):
            pipe.close()
    try:
        with suppress(subprocess.TimeoutExpired):
            child.wait(_SECONDS_TO_STOP)
    finally:
        child.kill()
        child.wait()
        scratch.remove()


def _callers_level() -> int:
    """The `stacklevel` that lays a warning at the user's own line."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "ovate":
        frame, level = frame.f_back, level + 1
    return level


def _binary() -> str:
    return os.environ.get("OVATE_BINARY") or _installed_binary() or "ovate"


@cache
def _installed_binary() -> str | None:
    """The wheel's own, which is not on the PATH unless its environment is active."""
    with suppress(metadata.PackageNotFoundError):
        for file in metadata.files("ovate") or []:
            if file.name == "ovate" and os.path.isfile(str(file.locate())):
                return str(file.locate())
    return None
