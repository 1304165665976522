"""The grid convergence index, against Celik et al. (2008), Table 1, and constructed errors."""

import re

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from heatbench.cli import main
from heatbench.verification.studies.gci.convergence import grid_convergence

CELIK = "cells,phi\n18000,6.063\n8000,5.972\n4500,5.863\n"


@pytest.fixture
def gci(tmp_path):
    def run(content, *options):
        path = tmp_path / "grids.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return CliRunner().invoke(main, ["gci", str(path), *options])

    return run


def rows(result):
    assert result.exit_code == 0, result.output
    header, *body = (
        re.split(r"\s{2,}", s.strip()) for s in result.stdout.split("\n") if s[:2] == "  "
    )
    return [dict(zip(header, row, strict=True)) for row in body]


def test_the_three_celik_columns(gci):
    pair = "cells,a,b\n980,10.6050,6.0909\n18000,10.7880,6.0042\n4500,10.7250,5.9624\n"
    found = rows(gci(CELIK, "--dimension", "2")) + rows(gci(pair, "--dimension", "2"))
    assert [row["convergence"] for row in found] == ["monotone", "monotone", "oscillating"]
    expected = {
        "order": [1.53397, 0.75190, 1.50769],
        "extrapolated": [6.168496, 10.880104, 6.026874],
        "GCI %": [2.17499, 1.06720, 0.47204],
    }
    for name, values in expected.items():
        assert [float(row[name]) for row in found] == pytest.approx(values, abs=6e-6)


@pytest.mark.parametrize(
    ("values", "kind", "order"),
    [
        ((1, 2, 6), "monotone", "2"),
        ((1, 1.01, 0.98), "oscillating", "1.584963"),
        ((6, 2, 1), "absent", "-"),
        ((0.98, 1.01, 1), "absent", "-"),
        ((0.1, 0.2, 0.3), "absent", "-"),
        ((2, 1, 1), "absent", "-"),
        ((1, 1, 1), "undetermined", "-"),
        ((0, 3, 15), "monotone", "2"),
    ],
)
def test_awkward_values(gci, values, kind, order):
    (row,) = rows(gci("h,v\n1,{}\n2,{}\n4,{}".format(*values)))
    assert (row["convergence"], row["order"]) == (kind, order)


@settings(derandomize=True, deadline=None, database=None)
@given(st.floats(0.2, 5), st.floats(1.1, 4), st.floats(1.1, 4))
def test_a_power_law_gives_its_order_and_its_reverse_gives_none(order, fine, coarse):
    spacings = [1, fine, fine * coarse]
    found = grid_convergence(spacings, [7 - h**order for h in spacings])
    assert (found.order, found.extrapolated) == pytest.approx((order, 7), rel=1e-7)
    growing = grid_convergence(spacings, [7 + h**-order for h in spacings])
    assert (growing.kind, growing.order, growing.index) == ("absent", None, None)


def test_more_grids_give_a_row_for_each_three(gci):
    table = "mesh,cells,h,v\n" + "".join(f"m{h},{512 // h**3},{h},{h**3}\n" for h in (8, 4, 2, 1))
    for options in ((), ("--dimension", "3")):
        found = rows(gci(table, *options))
        assert [(row["quantity"], row["order"]) for row in found] == [("v", "3"), ("v", "3")]


@pytest.mark.parametrize(
    "content",
    [
        CELIK.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
        CELIK.replace(",", "\t").encode("utf-16"),
        ("Länge des Rückströmgebiets\n\n" + CELIK.upper()).encode("cp1252"),
        "phi,Number of cells\n6.063,18000\n5.972,8000\n5.863,4500",
    ],
    ids=range(4),
)
def test_saved_copies_give_the_same_order(gci, content):
    assert rows(gci(content, "--dimension", "2"))[0]["order"] == "1.533969"


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (CELIK, "", "add --dimension"),
        (CELIK.replace("cells", "Mesh size"), "", "spacings or cell counts"),
        (CELIK.partition("\n")[2], "", "spacings or cell counts"),
        ("h,v\n1,1\n2,2\n4,6", "--dimension 2", "leave it out"),
        ("h,v\n1,n/a\n2,2\n4,6\n8,22", "", "line 2, column 2"),
        ("h,v\n1,1\n2,2", "", "three or more"),
        ("h,v\n1,1\n2,2\n2,6", "", "different grids"),
        ("Mesh,Tmax\n1,351.25\n2,352.75\n3,353.125", "--dimension 3", "only labels the rows"),
        ("level,v\n2,1\n4,2\n6,2.25", "--dimension 1", "only labels the rows"),
        ("1,351.25\n2,352.75\n3,353.125", "--dimension 3", "only labels the rows"),
        ("Tmax,v\n100,1\n200,2\n400,2.25", "--dimension 1", "no column gives the grids"),
        ("nx,v\n10,1\n20,2\n40,2.25", "--dimension 3", "give --dimension 1"),
        ("h,v\n0,1\n2,2\n4,6", "", "must be positive"),
    ],
)
def test_refusals(gci, content, options, cause):
    result = gci(content, *options.split())
    assert result.exit_code == 2
    assert "grids.csv" in result.stderr
    assert cause in result.stderr


@pytest.mark.parametrize(
    ("header", "counts", "options"),
    [
        ("Mesh,Nodes,Tmax", (1331, 9261, 68921), ""),
        ("N,Number of elements,Tmax", (1000, 8000, 64000), ""),
        ("Netz,Zellen,Tmax", (1000, 8000, 64000), ""),
        ("level,T_grid,Tmax", (1000, 8000, 64000), "--grid T_grid"),
    ],
)
def test_row_numbers_are_no_grid_and_the_columns_are_named(gci, header, counts, options):
    lines = map("{},{},{}".format, (1, 2, 3), counts, (351.25, 352.75, 353.125))
    result = gci("\n".join([header, *lines]), "--dimension", "3", *options.split())
    assert [(row["quantity"], row["order"]) for row in rows(result)] == [("Tmax", "2")]
    number, grid, _ = header.split(",")
    assert re.match(f"Grids: '{grid}'.*values: 'Tmax'; not used: '{number}'", result.stdout)
