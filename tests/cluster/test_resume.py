"""Whatever stops a run, the same command loses no finished block and changes no record."""

import shutil

import numpy as np
import pytest
from driver import SERIAL
from faults import (
    PROBLEM,
    STARTS,
    PowerCut,
    assert_same,
    finished_walks,
    interrupted,
    killed_at,
    leftovers,
    solve,
)

from wos_cli.errors import InputError
from wos_cli.merge import merge
from wos_cli.pipeline.recording import blocks, tolerance
from wos_cli.runtime.execution.local import LocalExecutor
from wos_cli.storage import journal
from wos_cli.storage.cache import open_cache

BLOCK = journal.BATCH


def stop(wos, label="Walking", after=2, **options):
    with pytest.raises(PowerCut):
        solve(wos, executor=interrupted(label, after), **options)


def seeded_moments(events, count):
    """One from each of `count` equal stretches, so that every phase has its share."""
    rng = np.random.default_rng(6)
    return [rng.choice(stretch) for stretch in np.array_split(np.arange(1, events + 1), count)]


@pytest.mark.parametrize(
    ("before", "kills"), [("nothing", 20), ("fewer walks", 6), ("another problem", 6)]
)
def test_runs_killed_at_seeded_moments(wos, before, kills):
    n, output, force = 6000, wos.folder / "out.h5", before == "another problem"
    reference = solve(wos, "reference.h5", n=n).cache
    earlier = solve(wos, "earlier.h5", n=500, seed=int(force)).cache
    kept = earlier.contents.layout.total if before == "fewer walks" else 0

    def attempt(moment):
        output.unlink(missing_ok=True)
        if before != "nothing":
            shutil.copy(earlier.path, output)
        return killed_at(
            moment, lambda pool: solve(wos, executor=pool, force=force, n=n), wos.folder, workers=2
        )

    states = set()
    for moment in seeded_moments(attempt(None), kills):
        assert attempt(moment) is None
        done = output.exists() and open_cache(output).contents.key == reference.contents.key
        if before != "nothing" and not done:
            assert_same(output, earlier.path)
        saved = STARTS * n if done else kept + finished_walks(output)
        states.add("done" if done else "blocks" if saved > kept else "none")
        unplanned = force and not (done or journal.read_plans(output))
        assert solve(wos, n=n, force=unplanned).new_walks == STARTS * n - saved
        assert_same(output, reference.path)
        assert open_cache(output).tally == reference.tally
        assert not leftovers(wos)
    assert states == {"none", "blocks", "done"}


def test_merges_killed_at_20_seeded_moments(wos):
    n, output = 100, wos.folder / "out.h5"
    reference = solve(wos, "reference.h5", n=n).cache.path
    shards = [solve(wos, f"{i}.h5", shard=(i, 8), n=n).cache.path for i in range(8)]

    def attempt(moment):
        output.unlink(missing_ok=True)
        return killed_at(moment, lambda pool: merge(shards, output, executor=pool), wos.folder, 2)

    states = set()
    for moment in seeded_moments(attempt(None), 20):
        assert attempt(moment) is None
        states.add("done" if output.exists() else any(wos.folder.glob("*.partial/.*.tmp")))
        if output.exists():
            assert_same(output, reference)
        assert_same(merge(shards, output, executor=SERIAL).path, reference)
        assert not leftovers(wos)
    assert states == {False, True, "done"}


def test_raising_n_during_and_after_unfinished_runs(wos):
    stop(wos, n=4000)
    stop(wos, "Flushing", 0, n=6000)
    assert finished_walks(wos.folder / "out.h5") == STARTS * 6000
    assert solve(wos, n=7000).new_walks == STARTS * 1000
    stop(wos, after=1, n=10_000)
    result = solve(wos, n=12_000)
    assert result.new_walks == STARTS * 5000 - BLOCK
    reference = solve(wos, "reference.h5", n=12_000).cache
    assert_same(result.cache.path, reference.path)
    assert result.cache.tally == reference.tally
    assert not leftovers(wos)


def test_a_finished_cache_is_left_alone_unless_its_spec_changes(wos):
    path = solve(wos).cache.path
    written = path.stat().st_mtime_ns
    assert solve(wos).new_walks == 0 and path.stat().st_mtime_ns == written
    result = solve(wos, exact="x")
    assert result.new_walks == 0 and result.cache.spec.exact == "x"
    assert_same(path, solve(wos, "reference.h5").cache.path)


def test_finished_walks_are_dropped_only_by_force(wos):
    stop(wos)
    with pytest.raises(InputError, match="unfinished run of 100,000 walks"):
        solve(wos, n=10)
    with pytest.raises(InputError, match=r"unfinished run of another problem .*seed"):
        solve(wos, seed=1)
    assert solve(wos).new_walks == 100_000 - 2 * BLOCK
    with pytest.raises(InputError, match="already holds 100,000 walks"):
        solve(wos, n=10)
    assert solve(wos, n=10, force=True).new_walks == 250


def test_a_spec_that_fails_at_an_end_point_can_be_mended_without_force(wos):
    with pytest.raises(InputError, match="on the boundary"):
        solve(wos, boundary="where(abs(x - 0.3) < 2e-5, log(0*x), x)", n=40_000, epsilon=None)
    assert (wos.folder / "out.h5.partial").exists()  # so it was a walk that found it
    assert solve(wos).new_walks == 100_000 and not leftovers(wos)


def test_an_unforced_plan_gives_no_right_to_replace(wos):
    stop(wos)
    (wos.folder / "out.h5").write_text("notes")
    with pytest.raises(InputError, match="--force"):
        solve(wos)
    assert (wos.folder / "out.h5").read_text() == "notes"


def test_a_forced_run_resumes_without_the_old_records(wos):
    path = solve(wos, n=8000).cache.path
    stop(wos, force=True)
    assert solve(wos).new_walks == 100_000 - 2 * BLOCK
    assert_same(path, solve(wos, "reference.h5").cache.path)


def test_walks_are_made_again_if_the_cache_under_a_plan_is_deleted(wos):
    path = solve(wos, n=1000).cache.path
    stop(wos, n=5000)
    path.unlink()
    assert_same(solve(wos, n=5000).cache.path, solve(wos, "reference.h5", n=5000).cache.path)
    assert not leftovers(wos)


def flip(path, at):
    data = bytearray(path.read_bytes())
    data[at] ^= 1
    path.write_bytes(data)


def test_damaged_blocks_and_plans_are_made_again(wos, caplog):
    stop(wos, after=6, n=9000)
    blocks = sorted(wos.folder.glob("*.partial/*.block"))
    flip(blocks[0], 1000)
    flip(blocks[1], -20)  # the tally
    blocks[2].write_bytes(blocks[2].read_bytes()[:5000])
    shutil.copy(blocks[4], blocks[3])
    blocks[5].write_bytes(b"")
    next(wos.folder.glob("*.partial/*.plan")).write_bytes(b"")
    result, reference = solve(wos, n=9000), solve(wos, "reference.h5", n=9000)
    assert result.new_walks == STARTS * 9000 - BLOCK
    assert "made again: 5" in caplog.text
    assert_same(result.cache.path, reference.cache.path)
    assert result.cache.tally == reference.cache.tally


def test_a_run_to_a_tolerance_resumes_in_any_round(wos, monkeypatch):
    planned = tolerance.plan_walks  # made too hopeful, so that more rounds are needed
    monkeypatch.setattr(tolerance, "plan_walks", lambda *given: 2 + planned(*given) / 3)
    spec = {"boundary": "where(sin(40*x*y) > 0, 1, 0)", "n": None, "tolerance": 0.0025}
    steps = []
    watching = LocalExecutor(1, lambda label, done, _: steps.append((label, done)))
    reference = solve(wos, "reference.h5", executor=watching, **spec)
    assert steps.count(("Walking", 1)) > 1
    for fatal in range(steps.count(("Walking", 1))):
        rounds = []

        def watch(label, done, _, rounds=rounds, fatal=fatal):
            rounds += [1] * ((label, done) == ("Walking", 1))
            if len(rounds) > fatal:
                raise PowerCut

        output = wos.folder / f"{fatal}.h5"
        with pytest.raises(PowerCut):
            solve(wos, output, executor=LocalExecutor(1, watch), **spec)
        saved = finished_walks(output) + (open_cache(output).records.total if fatal else 0)
        assert solve(wos, output, **spec).new_walks == reference.new_walks - saved
        assert_same(output, reference.cache.path)
    assert not leftovers(wos)


def test_a_run_to_a_tolerance_keeps_its_walks_when_another_processor_plans_others(wos, monkeypatch):
    spec = {"boundary": "where(sin(40*x*y) > 0, 1, 0)", "n": None, "tolerance": 0.002}
    with pytest.raises(PowerCut):
        solve(wos, executor=interrupted("Walking", 1), **spec)
    saved, planned = finished_walks(wos.folder / "out.h5"), tolerance.plan_walks
    jitter = np.random.default_rng(0).uniform(0.8, 1.2, STARTS)
    monkeypatch.setattr(tolerance, "plan_walks", lambda *given: planned(*given) * jitter)
    result = solve(wos, **spec)
    assert saved and result.new_walks == result.cache.records.total - saved
    assert not leftovers(wos)


def test_a_cache_names_every_version_that_made_its_walks(wos, monkeypatch):
    today = solve(wos, "reference.h5", n=5000).cache.contents
    with monkeypatch.context() as patch:
        patch.setattr(blocks, "__version__", "0.0.1")
        stop(wos)
    mixed = solve(wos, n=5000)
    assert mixed.new_walks == STARTS * 5000 - 2 * BLOCK
    assert mixed.cache.contents.made_by[0].startswith("wos 0.0.1 walks ")
    assert mixed.cache.contents.made_by[1:] == today.made_by
    assert mixed.cache.contents.key != today.key


def test_info_says_how_far_a_run_is(wos):
    stop(wos)
    done = wos.call("info", "out.h5")
    assert done.returncode == 0 and "65,536 of 100,000 walks (66%), 2 of 4 blocks" in done.stderr
    done = wos.call("run", wos.spec(PROBLEM), "-o", "out.h5")
    assert "Resuming: 2 of 4 blocks" in done.stderr and "34,464 walks were new" in done.stderr
