"""Standard error: notes, progress and tables. Users' text is never read as markup."""

import logging
import os
import sys
import time
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table

_LOG_INTERVAL = 10  # seconds to the first progress line in a log; each wait is then longer


class _Console(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError  # Rich would exit with status 1


class Terminal(logging.Handler):
    def __init__(self, quiet: bool = False) -> None:
        super().__init__(logging.WARNING if quiet else logging.INFO)
        self.quiet = quiet
        self._live = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._console = _Console(
            stderr=True,
            markup=False,
            highlight=False,
            emoji=False,
            force_terminal=self._live,
            width=None if self._live else 160,
        )
        self._bar: Progress | None = None
        self._began = self._due = 0.0

    def emit(self, record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING
        text = "Warning: " * warning + record.getMessage()
        self._console.print(text, style="yellow" if warning else None, soft_wrap=True)

    def say(self, text: str) -> None:
        if not self.quiet:
            self._console.print(text, soft_wrap=True)

    def table(self, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for i, heading in enumerate(headings):
            table.add_column(heading, justify="right" if i else "left", overflow="fold")
        for row in rows:
            table.add_row(*row)
        if not self.quiet:
            self._console.print(table)

    def facts(self, facts: Iterable[tuple[str, str]]) -> None:
        for name, value in facts:
            self.say(f"{name:<11} {value}")

    def progress(self, label: str, done: int, total: int) -> None:
        now, live = time.monotonic(), self._live
        if done == 0:
            self._began, self._due = now, now + (0.2 if live else _LOG_INTERVAL)
        if done == total:
            self.close_bar()
        elif now >= self._due and not self.quiet:
            elapsed = now - self._began
            self._due = now + (0.1 if live else min(elapsed, 600))
            if live:
                self._draw_bar(label, done, total)
            else:
                self.say(f"{label}: {done / total:.0%} after {elapsed:.0f} s")

    def close_bar(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None

    def _draw_bar(self, label: str, done: int, total: int) -> None:
        if not self._bar:
            columns = (
                TextColumn(label, markup=False),
                BarColumn(),
                TaskProgressColumn(),
                TimeRemainingColumn(),
            )
            # No refresh thread, since workers are forked from this process.
            self._bar = Progress(
                *columns,
                console=self._console,
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
            )
            self._bar.start()
            self._bar.add_task(label, total=total)
        self._bar.update(self._bar.task_ids[0], completed=done, refresh=True)


def figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.3g}"


def size_text(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"
