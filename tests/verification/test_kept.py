"""What is kept on disk from run to run."""

from dataclasses import replace
from unittest import mock

import pytest

import heatbench as hb
from heatbench.verification.convergence import truth
from heatbench.verification.results import kept as module

CASE = hb.load_case("rung-plain")
TIMES = (CASE.end_time,)


def kept(solve, case, times):
    return module.kept(case.name, [case, times], lambda: solve(case, times))


@pytest.fixture
def solve(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "user_cache_path", lambda name: tmp_path / name)
    return mock.Mock(side_effect=truth.solved)


def test_a_second_run_gets_the_same_numbers_without_a_solve(solve):
    first, second = (kept(solve, CASE, TIMES) for _ in range(2))
    points = CASE.evenly([17])
    assert solve.call_count == 1
    assert (second.on_grid(points) == first.on_grid(points)).all()
    assert (second.uncertainty(points) == first.uncertainty(points)).all()


def test_other_data_times_or_code_replace_it(solve, tmp_path, monkeypatch):
    kept(solve, CASE, TIMES)
    kept(solve, warmer := replace(CASE, initial=CASE.initial + 1e-9), TIMES)
    kept(solve, warmer, earlier := (TIMES[0] / 2,))
    monkeypatch.setattr(module, "source_digest", lambda: "edited")
    kept(solve, warmer, earlier)
    assert solve.call_count == 4
    assert len(list(tmp_path.glob("*/*/*"))) == 1


@pytest.mark.parametrize("damage", [lambda b: b[:-99], lambda b: b[:-999] + b"?" + b[-998:]])
def test_a_damaged_file_is_not_used(solve, tmp_path, damage):
    kept(solve, CASE, TIMES)
    (path,) = tmp_path.glob("*/*/*")
    path.write_bytes(damage(path.read_bytes()))
    kept(solve, CASE, TIMES)
    assert solve.call_count == 2


def test_a_folder_that_cannot_be_made_costs_only_time(solve, tmp_path):
    (tmp_path / "heatbench").write_text("a file")
    assert kept(solve, CASE, TIMES).error < 1e-3


@pytest.mark.parametrize(("error", "solves"), [(hb.MethodError, 1), (hb.InputError, 2)])
def test_a_spent_budget_is_kept_but_a_lack_of_memory_is_not(solve, error, solves):
    case = replace(CASE, name=error.__name__)
    with mock.patch("heatbench.verification.reference.solving.reference") as reference:
        reference.side_effect = error("no reference")
        for _ in range(2):
            assert truth._of_our_own(case, TIMES) is None
            truth._of_our_own.cache_clear()  # as in another process
            truth._attempt.cache_clear()
    assert reference.call_count == solves
