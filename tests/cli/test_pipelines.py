"""Commands in a shell's pipelines and loops, with no `-` among their arguments."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from driver import COMMAND, SQUARE

from wos_cli.runtime.processes import LsofTable, ProcTable, pipes_in_lsof

PROBLEM = {"domain": SQUARE, "boundary": "x", "grid": {"shape": [4, 4]}, "n": 2}
WOS = shlex.join(COMMAND)
# The same command as it runs where there is no /proc: with ps and lsof, and with no marks.
WITHOUT_PROC = """
from wos_cli.cli.pipes import marks, upstream
from wos_cli.runtime.processes import LsofTable
upstream.process_table, marks._mode_of_pipe = LsofTable, lambda *_: 0
from wos_cli.cli.main import main
main()
"""
MPIEXEC = Path(sys.executable).with_name("mpiexec")
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has marks and /proc")
with_lsof = pytest.mark.skipif(not shutil.which("lsof"), reason="needs lsof")


@pytest.fixture
def sh(wos):
    """Run a line of shell beside a stale cache of 8 walks, whose spec now asks for 200."""
    wos.cache(PROBLEM)
    wos.spec(PROBLEM, n=50)

    def run(line, shell="bash", command=WOS, **options):
        options.setdefault("stdin", subprocess.DEVNULL)
        line = line.replace("WOS", command)
        return subprocess.run(
            [shell, "-c", line],
            cwd=wos.folder,
            capture_output=True,
            text=True,
            timeout=120,
            **options,
        )

    return run


def walks_in(wos, done):
    assert done.returncode == 0, done.stderr
    return json.loads((wos.folder / done.stdout.strip()).read_text())["walks"]


def test_the_three_stages_use_each_others_files(wos, sh):
    done = sh("WOS run problem.yaml | WOS reuse --scheme equal | WOS export --format json", "sh")
    assert done.stdout == "problem.equal.json\n" and walks_in(wos, done) == 200


@pytest.mark.parametrize(
    "line",
    [
        "(sleep 1; WOS run problem.yaml -o new.h5) | WOS export --format json",
        "time env WOS run problem.yaml -o new.h5 | tee log | cat | WOS export --format json",
        "WOS run problem.yaml -o new.h5 | { WOS export --format json; true; }",
        "WOS run problem.yaml -o new.h5 | WOS export new.h5 --format json",
    ],
)
def test_the_path_is_waited_for_however_it_comes(wos, sh, line):
    assert walks_in(wos, sh(line)) == 200


@pytest.mark.skipif(not MPIEXEC.exists(), reason="needs mpiexec")
def test_a_launcher_may_stand_at_either_end(wos, sh):
    ranks = f"{MPIEXEC} -n 2 WOS"
    line = f"{ranks} run problem.yaml --mpi -o new.h5 | {ranks} reuse --mpi | WOS export -o a.json"
    assert walks_in(wos, sh(line)) == 200


@pytest.mark.parametrize(
    "line",
    [
        "WOS run absent.yaml | WOS reuse | WOS export",
        "WOS run absent.yaml | tee log | WOS export",
        pytest.param("WOS run absent.yaml | WOS export problem.h5", marks=on_linux),
        "timeout -s KILL 0.01 WOS run problem.yaml | WOS export",
        "no-such-program run problem.yaml | WOS export",
    ],
)
def test_a_failure_is_passed_on(sh, line):
    done = sh(line)
    assert (done.returncode, done.stdout) == (2, "") and "before this one fail?" in done.stderr


@on_linux
@pytest.mark.parametrize(("spec", "printed"), [("problem.yaml", "new.plain.vti\n"), ("absent", "")])
def test_a_command_that_has_long_ended_is_recognised(wos, sh, spec, printed):
    command = [*COMMAND, "run", spec, "-o", "new.h5"]
    with subprocess.Popen(command, cwd=wos.folder, stdout=subprocess.PIPE) as first:
        first.wait()
        second = wos.call("export", stdin=first.stdout)
    assert (second.returncode, second.stdout) == (first.returncode, printed)


def test_a_required_argument_comes_from_the_pipe_too(wos, sh):
    assert "plate.yaml is valid" in sh("WOS init | WOS check").stderr
    shards = "for i in 0 1; do WOS run problem.yaml --shard $i/2 -o $i.h5; done"
    assert walks_in(wos, sh(f"{shards} | WOS merge -o all.h5 | WOS export -o a.json")) == 200
    wos.refuses("check", naming="Missing argument", input="plate.yaml\n")


LOOP = "while read -r line; do echo $line; WOS export; done"


@pytest.mark.parametrize(
    ("line", "lines"),
    [
        (f"printf 'a\\nproblem.h5\\n' | {LOOP}", ["a", "problem.h5"]),
        (f"echo a > list; echo b >> list; {LOOP} < list", ["a", "b"]),
        (f"WOS init | {LOOP}", ["plate.yaml"]),
        (f"(WOS check -q problem.yaml && echo good) | {LOOP}", ["good"]),
        pytest.param(
            f"(WOS init; WOS init bus) | {LOOP}", ["plate.yaml", "bus.yaml"], marks=on_linux
        ),
    ],
)
def test_a_loop_keeps_its_lines(sh, line, lines):
    done = sh(line)
    assert done.stdout.split() == [word for each in lines for word in (each, "problem.plain.vti")]


@pytest.mark.parametrize("line", ["WOS export", "WOS export; true", "WOS export < <(exec cat)"])
def test_an_idle_pipe_is_not_waited_for(sh, line):
    reader, writer = os.pipe()
    try:
        done = sh(f"exec 2>/dev/null; {line}", stdin=reader)
    finally:
        os.close(reader), os.close(writer)
    assert done.stdout == "problem.plain.vti\n"


def test_other_text_in_the_pipe_is_no_path(sh):
    assert sh("echo y | WOS export").stdout == "problem.plain.vti\n"


def test_a_file_of_the_wrong_kind_gets_the_fix(sh):
    assert "`wos solve -o FILE.h5`" in sh("WOS export | WOS view").stderr
    assert "not a spec" in sh("echo problem.h5 | WOS solve -").stderr


def test_a_spec_can_still_come_through_the_pipe(sh):
    assert sh("WOS init -o - | WOS check /dev/stdin -q").returncode == 0


def test_other_programs_get_the_path_alone_and_a_named_pipe_no_mark(wos, sh):
    line = 'echo "[$(WOS init)]"; mkfifo -m 600 fifo; WOS init > fifo & xargs echo < fifo; wait'
    assert sh(line).stdout == "[plate.yaml]\nplate.yaml\n"
    assert (wos.folder / "fifo").stat().st_mode & 0o777 == 0o600


@with_lsof
def test_a_system_with_no_proc_does_the_same(wos, sh):
    (wos.folder / "wos").write_text(WITHOUT_PROC)
    command = f"{shlex.quote(sys.executable)} ./wos"
    done = sh("WOS run problem.yaml -o 1.x | tee log | WOS export -o a.json", command=command)
    assert walks_in(wos, done) == 200
    assert sh("WOS run absent.yaml | WOS export", command=command).returncode == 2
    done = sh(f"echo problem.yaml | {LOOP}", command=command)
    assert done.stdout.split() == ["problem.yaml", "problem.plain.vti"]


@pytest.mark.parametrize(
    "table", [pytest.param(ProcTable(), marks=on_linux), pytest.param(LsofTable(), marks=with_lsof)]
)
def test_a_table_of_processes_joins_the_ends_of_a_pipe(table):
    pipe = subprocess.PIPE
    with subprocess.Popen(["cat", "-u"], stdin=pipe, stdout=pipe) as child:
        found, own = table.find(child.pid), table.find(os.getpid())
        assert (found.parent, found.words) == (os.getpid(), ("cat", "-u"))
        assert table.writers_to(own.pipes[child.stdout.fileno()]) == [child.pid]
    assert table.find(child.pid) is None


def test_lsof_on_macos_names_each_end_of_a_pipe_apart():
    writer = ["p10", "f0", "tCHR", "n/dev/ttys001", "f1", "tPIPE", "d0xa", "n->0xb"]
    reader = ["p11", "fcwd", "tDIR", "i2", "n/", "f0", "tPIPE", "d0xb", "n->0xa"]
    assert pipes_in_lsof("\n".join(writer + reader)) == {10: {1: "0xb"}, 11: {0: "0xb"}}
