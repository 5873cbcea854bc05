"""Output to standard error: notes, progress and tables. Users' text is never read as markup."""

import logging
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import cached_property
from typing import TYPE_CHECKING

from wos_cli.cli.escaping import escaped, unescaped
from wos_cli.runtime.heartbeat import between_beats, heartbeat
from wos_cli.runtime.phrases import duration
from wos_cli.runtime.status import SILENT, Activity, Status, watching

if TYPE_CHECKING:  # Rich is imported when there is a colour or a table to draw
    from rich.console import Console

# Seconds of silence before a line of progress. With a late beat, a gap is still under ten seconds.
_LINE_INTERVAL = 8
_BAR_DELAY = 0.5  # seconds; a quicker command draws no bar
_BEAT_SECONDS = 0.2
_BAR_WIDTH = 20


class Terminal(logging.Handler):
    """A writer of summaries and progress, which is also the handler for the package's log.

    With `quiet`, only warnings and errors are shown.
    """

    def __init__(self, quiet: bool = False, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__(logging.WARNING if quiet else logging.INFO)
        self.quiet = quiet
        self.status = Status(self.close_bar, clock)
        self._live = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._bar = ""  # the text that is on the screen
        self._began = self._last_output = clock()

    @cached_property
    def _console(self) -> "Console":
        from rich.console import Console

        class Raising(Console):
            def on_broken_pipe(self) -> None:
                raise BrokenPipeError  # Rich would exit with status 1

        return Raising(
            file=unescaped(sys.stderr),
            markup=False,
            highlight=False,
            emoji=False,
            force_terminal=self._live,
            width=None if self._live else 160,
        )

    def _print(self, text: str, style: str | None = None) -> None:
        text = escaped(text)
        with self._writing():
            if style and self._live:
                self._console.print(text, style=style, soft_wrap=True)
            else:
                print(text, file=sys.stderr, flush=True)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """Take the bar off the screen, and keep it off while the block writes."""
        with between_beats:
            self.close_bar()
            yield
            self._last_output = self.status.clock()

    def emit(self, record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING
        text = ("Warning: " if warning else "") + record.getMessage()
        self._print(text, "yellow" if warning else None)

    def say(self, text: str) -> None:
        """Print a line, unless `quiet` is set."""
        if not self.quiet:
            self._print(text)

    def columns(self, rows: Sequence[Sequence[str]]) -> None:
        """Print right-aligned columns, for a table that is too narrow to need Rich's wrapping."""
        rows = [[escaped(cell) for cell in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            self.say("   ".join(map(str.rjust, row, widths)))

    def table(self, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        """Print a table with headings, and wrap any cells that do not fit."""
        from rich import box
        from rich.table import Table

        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for i, heading in enumerate(headings):
            shown = escaped(heading, keep="\n")
            table.add_column(shown, justify="right" if i else "left", overflow="fold")
        for row in rows:
            table.add_row(*map(escaped, row))
        if not self.quiet:
            with self._writing():
                self._console.print(table)

    def facts(self, facts: Iterable[tuple[str, str]]) -> None:
        """Print a line for each label and its text."""
        for name, value in facts:
            self.say(f"{name:<11} {value}")

    @contextmanager
    def showing_progress(self) -> Iterator[None]:
        """Follow the stages that the block reports, and show them unless `quiet` is set."""
        beating = nullcontext() if self.quiet else heartbeat(self.beat, _BEAT_SECONDS)
        try:
            with watching(self.status), beating:
                yield
        finally:
            self.close_bar()

    def beat(self) -> None:
        """Redraw the bar on a terminal, or else print a line if there has been none for a while.

        No bar is drawn between stages, where a command may be writing to standard output.
        """
        activity, now = self.status.activity(), self.status.clock()
        try:
            if self.quiet or activity.name == SILENT:
                self._began = self._last_output = now
            elif self._live and activity.name:
                if now - self._began >= _BAR_DELAY:
                    self._draw_bar(_progress_text(activity, now - self._began, with_bar=True))
                    self._last_output = now
            elif now - self._last_output >= _LINE_INTERVAL:
                self._print(_progress_text(activity, now - self._began))
        except BrokenPipeError as error:
            self.status.failure = error
        except OSError:  # a log on a full disk is no reason to end the run
            self._last_output = now

    def close_bar(self) -> None:
        with between_beats:
            if self._bar:
                self._draw_bar("")

    def _draw_bar(self, text: str) -> None:
        """Replace the bar's text, and leave the cursor at the beginning of its line."""
        text = escaped(text)
        with suppress(OSError):  # the terminal may have gone
            text = text[: (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1]
        if text != self._bar:
            padded, self._bar = text.ljust(len(self._bar)), text
            print(f"\r{padded}\r", end="", file=unescaped(sys.stderr), flush=True)


def _progress_text(activity: Activity, seconds: float, with_bar: bool = False) -> str:
    """Describe the work in hand, as in "Walking: 34% after 16 s".

    The percentage and the time are those of the whole command.
    """
    name, fraction, left = activity
    text = f"{name or 'Working'}: "
    if fraction:
        if with_bar:
            text += f"[{'=' * int(_BAR_WIDTH * fraction):<{_BAR_WIDTH}}] "
        text += f"{min(int(100 * fraction), 99)}% after {seconds:.0f} s"
    else:
        text += f"{seconds:.0f} s so far"
    return f"{text}; {duration(left)} left in this stage" if left and left >= 1 else text


def figure(value: float | None) -> str:
    """Format a number to three significant digits, or None as a dash."""
    return "-" if value is None else f"{value:.3g}"


def size_text(size: float) -> str:
    """Format a number of bytes in decimal units, such as "288 MB"."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"
