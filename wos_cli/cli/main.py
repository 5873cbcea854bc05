"""The `wos` command: its subcommands, and how each way of ending becomes an exit status.

Subcommands import their stages when they run, so `--help` waits for neither NumPy nor Numba.
"""

import ctypes
import gc
import os
import sys
from typing import Annotated

import typer

from wos_cli import __version__
from wos_cli.cli import check, inspect, one_step, solve, study, totals, view
from wos_cli.cli.failure import Stopped, report, stop_on_signals

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # parameters of mallopt

app = typer.Typer(
    help="Solve steady heat and electrostatics by random walks, with no volume mesh.\n\n"
    "Begin with: wos init | wos solve - -o plate.png",
    epilog="Standard output is the path written; all else goes to standard error. "
    "Exit status: 0 done, 2 bad input, others for other failures.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    inspect.init,
    check.check,
    one_step.solve,
    totals.flux,
    totals.capacitance,
    solve.run,
    solve.reuse,
    solve.export,
    view.view,
    solve.merge,
    study.study,
    inspect.info,
    inspect.schema,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"wos {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Holds the options that come before a subcommand."""


def main() -> None:
    # Parallel work is done by processes, and a BLAS pool in each would only fight them.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Nothing here needs a lock, and this variable would overrule the code that says so.
    os.environ["HDF5_USE_FILE_LOCKING"] = "FALSE"
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # it would search every package
    # The kernels have no interpreted form, and use no threads.
    os.environ.update(NUMBA_DISABLE_JIT="0", NUMBA_OPT="3", NUMBA_NUM_THREADS="1")
    gc.set_threshold(200_000)  # imports otherwise spend a tenth of their time collecting
    _keep_freed_memory()
    _open_closed_streams()
    stop_on_signals()
    try:
        app(prog_name="wos")
    except (Exception, Stopped) as error:
        status = report(error)
        if status is None:
            raise
        sys.exit(status)
    finally:
        gc.freeze()  # likewise at exit


def _keep_freed_memory() -> None:
    """glibc would hand NumPy's temporary arrays back to the system, and fault them in again."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_TRIM_THRESHOLD, 64 << 20)
        mallopt(_MMAP_THRESHOLD, 32 << 20)


def _open_closed_streams() -> None:
    """After `2>&-`, the next file opened would take the stream's number, and its messages."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: PTH123, SIM115
