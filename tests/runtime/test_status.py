"""Stages, the command's one percentage, and the heartbeat that shows them."""

import itertools
import multiprocessing
import re
import signal
import threading

import pytest

from wos_cli.cli.terminal import Terminal
from wos_cli.runtime.heartbeat import between_beats, heartbeat
from wos_cli.runtime.status import (
    SILENT,
    offer_estimate,
    report_fraction,
    report_tasks,
    stage,
    watching,
)

PATIENCE = 200  # seconds; only a hang takes this long


class Log:
    """A terminal whose clock moves only when it is told to."""

    def __init__(self, quiet=False):
        self.now = 0
        self.terminal = Terminal(quiet, lambda: self.now)
        self.status = self.terminal.status

    def wait(self, seconds):
        for _ in range(seconds):
            self.now += 1
            self.terminal.beat()

    def job(self, label, tasks):
        for done in range(tasks + 1):
            report_tasks(label, done, tasks)
            self.wait(1)


@pytest.mark.parametrize("quiet", [False, True])
def test_a_log_is_never_silent_for_long_and_never_runs_backwards(capsys, quiet):
    log = Log(quiet)
    with watching(log.status):
        log.wait(9)
        with stage("Fitting"):
            log.wait(1000)
        for _ in range(3):
            with stage("Walking", share=0.5):
                log.job("Walking", 50)
                log.job("Writing", 20)
                log.job("Walking", 20)
    lines = capsys.readouterr().err.splitlines()
    if quiet:
        assert not lines
        return
    assert lines[:2] == ["Working: 8 s so far", "Fitting: 16 s so far"]
    times = [0, *(int(re.search(r"(\d+) s\b", line)[1]) for line in lines), log.now]
    assert max(b - a for a, b in itertools.pairwise(times)) < 10
    shown = [int(one) for one in re.findall(r"(\d+)%", "".join(lines))]
    assert shown == sorted(shown) and shown[0] < 10 and shown[-1] == 87
    assert any(line.startswith("Writing: 50%") for line in lines)


def test_fractions_are_of_the_innermost_share():
    status = Log().status
    with watching(status):
        report_fraction(0.2)
        with stage("Outer", share=0.5):
            with stage("Inner"):
                report_fraction(0.5)
                report_fraction(0.1)
                assert status.activity()[:2] == ("Inner", pytest.approx(0.4))
            with pytest.raises(ValueError, match="failed"), stage("Abandoned", share=1):
                raise ValueError("failed")
            assert status.activity()[:2] == ("Outer", pytest.approx(0.4))
        assert status.activity()[:2] == (None, pytest.approx(0.6))


def test_nothing_is_noted_or_kept_when_no_command_is_watching():
    status = Log().status
    with watching(status):
        pass
    with stage("Walking", share=0.5):
        report_fraction(0.5)
        offer_estimate(list)
    assert (status.fraction, status.estimate) == (0, None)


def test_a_wait_for_another_command_is_silent(capsys):
    log = Log()
    with watching(log.status):
        with stage(SILENT):
            log.wait(100)
        log.wait(8)
    assert capsys.readouterr().err == "Working: 8 s so far\n"


def test_compiling_is_recognised_from_the_stack():
    status = Log().status
    module = {"__name__": "wos_cli.runtime.compiled.compiler", "status": status}
    with watching(status), stage("Fitting"):
        assert eval("status.activity().name", module).startswith("Compiling")


def test_a_fork_inherits_no_lock_from_a_beat():
    lock, inside, forking, masks = threading.Lock(), threading.Event(), threading.Event(), []

    def beat():
        with lock:
            masks.append(signal.pthread_sigmask(signal.SIG_BLOCK, []))
            inside.set()
            forking.wait(0.05)

    def child():
        assert lock.acquire(blocking=False) and between_beats.acquire(blocking=False)

    with heartbeat(beat, 0.001):
        assert inside.wait(PATIENCE)
        process = multiprocessing.get_context("fork").Process(target=child)
        process.start()
        forking.set()
    process.join(PATIENCE)
    assert process.exitcode == 0
    assert {signal.SIGINT, signal.SIGTERM, signal.SIGALRM} <= masks[0]
