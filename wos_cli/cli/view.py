"""The `view` command, which writes a web page that shows a part or a solution."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from wos_cli.cli import session
from wos_cli.cli.session import Overrides, Quiet, Workers

log = logging.getLogger(__name__)


def view(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A geometry file, spec, cache or solution.")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="PAGE",
            help="The page to write. Default: FILE's stem, with .html, or with .view.html if "
            "something would be lost. Give - to print it.",
        ),
    ] = None,
    open_it: Annotated[bool, typer.Option("--open", help="Open the page in the browser.")] = False,
    overrides: Overrides = None,
    quiet: Quiet = False,
    workers: Workers = None,
) -> None:
    """Write a web page that shows a part's faces or a solution."""
    with session.terminal_session(quiet):
        from wos_cli.export import page

        source = session.given_path(file)
        if str(output) == "-":
            typer.echo(page.page_of(source, overrides or ()).encode(), nl=False)
            return
        written = page.view(source, output and session.given_path(output), overrides or ())
        session.print_path(written)
        if open_it:
            _open_in_browser(written)


def _open_in_browser(page: Path) -> None:
    """Open a page in the user's browser, and warn if no browser can be started."""
    import subprocess
    import sys

    # A child process opens it, since a browser may write to standard output, which is for the path.
    opener = "import sys, webbrowser; sys.exit(not webbrowser.open(sys.argv[1]))"
    command = [sys.executable, "-c", opener, page.absolute().as_uri()]
    nowhere = subprocess.DEVNULL
    try:
        failed = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere).wait(5)
    except subprocess.TimeoutExpired:  # some browsers return only when they are closed
        return
    if failed:
        log.warning("No browser could be started here. Copy %s, and open it elsewhere.", page)
