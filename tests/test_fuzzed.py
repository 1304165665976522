"""Inputs that strain a parser, and any that fuzz.py finds. Each must give a result or a refusal."""

import pytest
from folders import ROOT
from parsers import parse


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/data/fuzz/*")), ids=lambda p: p.name)
def test_it_is_read_or_refused(path, tmp_path):
    assert parse(path.name.partition("-")[0], path.read_bytes(), tmp_path) in ("read", "refused")
