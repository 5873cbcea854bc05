"""A view of the user's other processes: their parents, command lines and pipes.

Linux shows them under /proc. Other systems, such as macOS, are asked through `ps` and `lsof`. A
process that has ended, or that cannot be seen, is simply absent.
"""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Protocol

STDIN, STDOUT = 0, 1
_TOOL_SECONDS = 20  # lsof can hang on a network disk that has gone


class Process(NamedTuple):
    """A running process."""

    pid: int
    parent: int
    words: tuple[str, ...]  # its command line, split at all white space
    pipes: dict[int, str]  # a name for the anonymous pipe at each descriptor; both ends share it


class ProcessTable(Protocol):
    """The processes of this machine."""

    def find(self, pid: int) -> Process | None:
        """Return the process with this number."""

    def writers_to(self, pipe: str) -> list[int]:
        """Return the numbers of the processes whose standard output is this pipe."""


def process_table() -> ProcessTable:
    """Return the table that suits this system."""
    return ProcTable() if sys.platform == "linux" else LsofTable()


class ProcTable:
    """The processes as Linux's /proc shows them."""

    def find(self, pid: int) -> Process | None:
        folder = Path(f"/proc/{pid}")
        try:
            pipes = {int(link.name): pipe_at(link) for link in (folder / "fd").iterdir()}
            # The line reads "pid (name) state parent …", and the name may hold anything.
            parent = int((folder / "stat").read_bytes().rpartition(b")")[2].split()[1])
            words = os.fsdecode((folder / "cmdline").read_bytes()).replace("\0", " ").split()
        except (OSError, IndexError):
            return None
        return Process(pid, parent, tuple(words), {fd: pipe for fd, pipe in pipes.items() if pipe})

    def writers_to(self, pipe: str) -> list[int]:
        folders = (folder for folder in Path("/proc").iterdir() if folder.name.isdecimal())
        return [int(each.name) for each in folders if pipe_at(each / f"fd/{STDOUT}") == pipe]


def pipe_at(link: Path) -> str | None:
    """Return the name of the anonymous pipe that a link under /proc leads to, if it does."""
    with suppress(OSError):
        if (target := str(link.readlink())).startswith("pipe:"):
            return target
    return None


class LsofTable:
    """The processes as `ps` and `lsof` list them."""

    def find(self, pid: int) -> Process | None:
        listed = _output_of("ps", "-ww", "-o", "ppid=", "-o", "args=", "-p", str(pid)).split()
        pipes = self._pipes("-p", str(pid)) if listed else {}
        return Process(pid, int(listed[0]), tuple(listed[1:]), pipes[pid]) if pid in pipes else None

    def writers_to(self, pipe: str) -> list[int]:
        found = self._pipes("-u", str(os.getuid()), "-d", str(STDOUT))
        return [pid for pid, pipes in found.items() if pipes.get(STDOUT) == pipe]

    def _pipes(self, *selection: str) -> dict[int, dict[int, str]]:
        return pipes_in_lsof(_output_of("lsof", "-n", "-P", "-w", "-Fpftdin", "-a", *selection))


def pipes_in_lsof(listing: str) -> dict[int, dict[int, str]]:
    """Return each process's pipes by descriptor, from the output of `lsof -Fpftdin`.

    Each line is a letter and a field. A line `p` begins a process, and `f` begins one of its files.
    """
    files: dict[int, list[dict[str, str]]] = {}
    for line in listing.splitlines():
        letter, field = line[:1], line[1:]
        if letter == "p":
            own = files[int(field)] = [{}]
        elif letter == "f":
            own.append({letter: field})
        else:
            own[-1][letter] = field
    return {
        pid: {int(file["f"]): name for file in own if (name := _name_in_lsof(file))}
        for pid, own in files.items()
    }


def _name_in_lsof(file: dict[str, str]) -> str | None:
    """Return a name that both ends of a pipe share, or None if the file is no anonymous pipe."""
    if file.get("t") == "FIFO" and file.get("n") == "pipe":  # Linux gives both ends one inode
        return file.get("i")
    if file.get("t") != "PIPE":
        return None
    # On macOS each end has an address, and names the other's. The reading end's serves for both.
    writes = file["f"] in ("1", "2")
    return file.get("n", "").removeprefix("->") if writes else file.get("d")


def _output_of(*command: str) -> str:
    """Return what a program prints, or nothing if it is missing or too slow."""
    import subprocess

    path = f"{os.environ.get('PATH', os.defpath)}:/usr/sbin"  # where macOS keeps lsof
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_TOOL_SECONDS,
            env={**os.environ, "PATH": path},
        )
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return os.fsdecode(done.stdout)
