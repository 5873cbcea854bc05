"""The command itself: signals, full disks, pipes, terminals and shared homes."""

import contextlib
import fcntl
import os
import pty
import re
import resource
import signal
import subprocess
import sys

import pytest
from faults import (
    ENDLESS,
    PATIENCE,
    PROBLEM,
    STARTS,
    assert_same,
    children,
    finished_walks,
    leftovers,
    members,
    solve,
    started,
    wait_for_blocks,
    wait_until,
)

STOPS = {
    "Ctrl-C": (lambda job: os.killpg(job.pid, signal.SIGINT), 130, "Stopped"),
    "SIGINT to the parent": (lambda job: job.send_signal(signal.SIGINT), 130, "Stopped"),
    "SIGTERM": (lambda job: os.killpg(job.pid, signal.SIGTERM), 143, "Stopped"),
    "SIGKILL to the parent": (lambda job: job.kill(), -9, ""),
    "a dead worker": (lambda job: os.kill(children(job.pid)[0], signal.SIGKILL), 1, "died"),
}


@pytest.mark.parametrize("name", STOPS)
def test_a_stopped_run_says_so_and_leaves_its_blocks_but_no_worker(wos, name):
    stop, status, message = STOPS[name]
    with started(wos, "run", wos.spec(PROBLEM, n=ENDLESS), "--workers", 2) as job:
        wait_for_blocks(wos, job)
        saved = finished_walks(wos.folder / "problem.h5")
        stop(job)
        output, errors = job.communicate(timeout=PATIENCE)
        wait_until(lambda: not members(job.pid))
    assert (job.returncode, output) == (status, "")
    assert message in errors and "Traceback" not in errors
    assert ("estimate" in errors) == (message == "Stopped")
    assert finished_walks(wos.folder / "problem.h5") >= saved > 0


def test_a_signal_that_lands_in_a_finaliser_is_not_lost():
    script = f"""if True:
        import os, signal, sys, time
        from wos_cli.cli import failure
        class Unlucky:
            def __del__(self):
                os.kill(os.getpid(), signal.SIGTERM)
                time.sleep(5)
        failure.stop_on_signals()
        try:
            Unlucky()
            time.sleep({PATIENCE})
        except failure.Stopped as error:
            sys.exit(failure.report(error))
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (143, "Stopped.\n")


@pytest.mark.parametrize(
    ("limit", "earlier", "saved"),
    [(3000, 0, 0), (2_000_000, 0, 0), (500_000, 4, 4 * STARTS), (2_000_000, 4, 100_000)],
    ids=["plan", "first cache", "block", "grown cache"],
)
def test_a_file_that_cannot_be_written(wos, limit, earlier, saved):
    reference = solve(wos, "reference.h5").cache.path
    if earlier:
        solve(wos, n=earlier)
    done = wos.call(
        *("run", wos.spec(PROBLEM), "-o", "out.h5", "--workers", 2),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        # The limit would cut short the data file of `make coverage` too.
        env={name: value for name, value in os.environ.items() if not name.startswith("COVERAGE")},
    )
    assert done.returncode == 1, done.stderr
    assert done.stderr.startswith("Error: could not write") and done.stderr.count("\n") == 1
    assert solve(wos).new_walks == 100_000 - saved
    assert_same(wos.folder / "out.h5", reference)
    assert not leftovers(wos)


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_closed_pipe_ends_it_quietly(wos, stream):
    reader, writer = os.pipe()
    os.close(reader)
    with started(wos, "run", wos.spec(PROBLEM, n=4), **{stream: writer}) as job:
        os.close(writer)
        said = "".join(filter(None, job.communicate(timeout=PATIENCE)))
    assert job.returncode == 141 and not re.search("Error|Traceback|Exception", said)
    assert (wos.folder / "problem.h5").exists()


def test_no_standard_error_at_all(wos):
    path = wos.write("run", wos.spec(PROBLEM), preexec_fn=lambda: os.close(2))
    assert_same(path, solve(wos).cache.path)


def test_quiet_and_no_file_locks_whatever_hdf5_is_told(wos):
    path = solve(wos).cache.path
    with path.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        done = wos.call("reuse", path, "-q", env=os.environ | {"HDF5_USE_FILE_LOCKING": "TRUE"})
    assert (done.returncode, done.stderr) == (0, "")


def test_a_terminal_gets_a_bar_that_is_erased_at_a_stop(wos):
    screen, device = pty.openpty()
    spec, shown = wos.spec(PROBLEM, n=ENDLESS), b""
    with started(wos, "run", spec, stderr=device, env=os.environ | {"TERM": "xterm"}) as job:
        os.close(device)
        while not re.search(rb"Walking.*%", shown):
            shown += os.read(screen, 4096)
        os.killpg(job.pid, signal.SIGINT)
        with contextlib.suppress(OSError):
            while more := os.read(screen, 4096):
                shown += more
    os.close(screen)
    assert re.search(rb"\r +\rStopped", shown)


COMPILE = """if True:
    import sys, numpy as np
    from wos_cli.runtime.compiled.jit import kernel
    import wos_cli.runtime.compiled.compiler as compiler
    compiled, usual = [], compiler.compile_kernel
    compiler.compile_kernel = lambda *job: compiled.append(job) or usual(*job)
    @kernel
    def first(values):
        return values[0]
    for kind in sys.argv[1:]:
        assert first(np.full(1, 3, kind)) == 3
    print("compiled", len(compiled))
"""


def test_kernels_compile_at_once_with_no_usable_home_and_survive_damage(tmp_path):
    (tmp_path / "kernels.py").write_text(COMPILE)
    (tmp_path / "home").touch()  # even root can make no folder in a file
    variables = {k: v for k, v in os.environ.items() if "CACHE" not in k}
    variables |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}

    def launch(*kinds):
        command = [sys.executable, tmp_path / "kernels.py", *kinds]
        return subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, text=True)

    kinds = ["f4", "f8", "i8"]
    for job in [launch(kind) for kind in kinds]:
        assert job.communicate()[0] == "compiled 1\n"
    stored = sorted(tmp_path.glob("wos-*/*.kernel"))
    assert len(stored) == 3
    stored[0].write_bytes(stored[0].read_bytes()[:-9])
    assert launch(*kinds).communicate()[0] == "compiled 1\n"
