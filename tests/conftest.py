import logging
import os

import pytest

import heatbench as hb

# The tests already run on every core, and idle BLAS threads would spin against each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# These files make whole runs, or start many processes. `make quick` leaves them out.
SLOW = {"faults", "main_job", "compare", "cache", "isolation", "peers", "cluster", "resume"}
SLOW |= {"docs", "report_browser", "assert_claims", "published", "reference", "kinds", "limits"}
SLOW |= {
    "default_answers",
    "printed_errors",
    "features",
    "other_solvers",
    "real_bodies",
    "memory",
    "users_code",
    "released",
    "forms",
}
SLOW |= {"mesh_faults", "judge_meshes", "interrupts", "no_home", "regimes", "doubt", "reproducers"}
SLOW |= {"shapes", "solve_shape", "tracking", "compare_models", "hard_problems"}


@pytest.fixture(autouse=True, scope="session")
def own_cache_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True)
def no_lines_of_progress(monkeypatch):
    """What a command prints must not depend on the speed of the machine, or on the kernel cache."""
    monkeypatch.setattr("heatbench.cli.waiting.PATIENCE", 3600)
    monkeypatch.setattr(logging.getLogger("heatbench.compiling"), "disabled", True)


@pytest.fixture
def load(tmp_path):
    """A function that loads a case from its text, as the file case.toml."""

    def load(text):
        (tmp_path / "case.toml").write_text(text)
        return hb.load_case(tmp_path / "case.toml")

    return load


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep each file on one worker, for its shared fixtures; but spread the long fault tests."""
    for item in items:
        if item.path.name != "test_faults.py":
            item.add_marker(pytest.mark.xdist_group(item.path.stem))
        if item.path.stem.removeprefix("test_") in SLOW:
            item.add_marker(pytest.mark.slow)
