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
from wos_cli.cli import check, inspect, solve, stages, study, totals, view
from wos_cli.cli.escaping import escape_standard_streams
from wos_cli.cli.failure import Stopped, report, stop_on_signals
from wos_cli.cli.pipes.marks import mark_start
from wos_cli.cli.pipes.paths import PipelineCommand

# The numbers of two parameters of `mallopt`, from glibc's malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3

app = typer.Typer(
    help="Solve steady heat and electrostatics by Walk on Spheres, a Monte Carlo method that "
    "needs no volume mesh.\n\n"
    "Begin with: wos init | wos solve -o plate.png",
    epilog="A command prints the path that it wrote on standard output, and everything else on "
    "standard error. The exit status is 0 for success, 2 for bad input, and another number for "
    "any other failure.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    inspect.init,
    check.check,
    solve.solve,
    totals.flux,
    totals.capacitance,
    stages.run,
    stages.reuse,
    stages.export,
    view.view,
    stages.merge,
    study.study,
    inspect.info,
    inspect.schema,
):
    app.command(cls=PipelineCommand)(command)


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
    """Declare the options that come before a subcommand."""


def main() -> None:
    """Set up the process, run the command on the command line, and exit with its status."""
    # Parallel work is done by processes, and BLAS threads in each would only compete with them.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Our files need no locks. A user's setting of this variable would override `locking=False`.
    os.environ["HDF5_USE_FILE_LOCKING"] = "FALSE"
    # Pydantic would otherwise search every installed package for plugins.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    # The kernels have no interpreted form, and use no threads.
    os.environ.update(NUMBA_DISABLE_JIT="0", NUMBA_OPT="3", NUMBA_NUM_THREADS="1")
    gc.set_threshold(200_000)  # imports otherwise spend a tenth of their time collecting garbage
    _keep_freed_memory()
    _open_closed_streams()
    escape_standard_streams()
    mark_start(sys.argv[1:])
    stop_on_signals()
    try:
        app(prog_name="wos")
    except (Exception, Stopped) as error:
        status = report(error)
        if status is None:
            raise
        sys.exit(status)
    finally:
        gc.freeze()  # spares the garbage collection at exit


def _keep_freed_memory() -> None:
    """Make glibc keep freed memory for reuse.

    By default it returns NumPy's large temporary arrays to the system, so each new one pays for
    page faults again.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        # The sizes are heuristic, and affect only speed and memory.
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)


def _open_closed_streams() -> None:
    """Open the null device in place of any standard stream that is closed, as by `2>&-`.

    Otherwise the next file opened would take the stream's descriptor, and receive its messages.
    """
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: PTH123, SIM115
