"""Each rule of the order verdict, on made-up errors whose behaviour is known."""

import numpy as np
import pytest

from heatbench.verification.convergence import orders
from heatbench.verification.convergence.orders import RULES, Levels, judge, largest, last_word

X = np.linspace(0, 1, 9)
ROUND_OFF = 1e-12


def series(*terms, levels=5):
    """Σ size·h^order, each term with a shape of its own."""
    shapes = [np.cos((n + 1) * np.pi * X) for n in range(len(terms))]
    return [
        sum(
            size * 0.5 ** (order * level) * s
            for (size, order), s in zip(terms, shapes, strict=True)
        )
        for level in range(levels)
    ]


def listed(*sizes):
    return [size * np.cos(np.pi * X) for size in sizes]


def scattered(*sizes):
    """No two levels have the same shape."""
    return [size * np.eye(9)[n] for n, size in enumerate(sizes)]


DECISIONS = [
    (orders.too_few_levels, listed(0.01), "open", None),
    (orders.too_few_levels, listed(1e-15, 1e-15, 1e-15), "floor", None),
    (orders.blows_up, listed(0.1, 1, 20), "grows", None),
    (orders.blows_up, listed(1e9, 1e8, 1e7), "grows", None),
    (orders.wrong_limit, series((0.05, 2), (1e-4, 0), levels=3), "stalls", 0),
    (orders.hidden_lower_order, series((0.05, 2), (1e-4, 1)), "short", 1),
    (orders.hidden_lower_order, series((0.05, 1)), "short", 1),
    (orders.settled_below_claim, series((0.05, 1), levels=3), "short", 1),
    (orders.stopped_falling, scattered(0.01, 0.011, 0.01, 0.009), "stalls", 0),
    (orders.doubtful_remainder, series((0.05, 2), (1e-3, 1), levels=3), "open", 1.95),
    (orders.reaches_claim, series((0.05, 2), (0.01, 4)), "holds", 2),
    (orders.reaches_claim, series((0.05, 3)), "holds", 3),
    (orders.reaches_claim, series((0.05, 2), levels=2), "open", 2),
    (orders.rises_to_claim, listed(9e-3, 4.24e-3, 1.41e-3, 4.06e-4), "holds", 2),
    (orders.sunk_into_noise, listed(1.6e-9, 4e-10, 1e-10, 1e-13), "holds", 2),
    (orders.sunk_into_noise, listed(8e-9, 4e-9, 2e-9, 1e-9, 2e-9), "short", 1),
    (orders.sunk_into_noise, listed(1e-9, 2e-9, 1.5e-9), "floor", None),
]


@pytest.mark.parametrize(("rule", "fields", "outcome", "order"), DECISIONS)
def test_the_rule_that_decides_a_claim_of_second_order(rule, fields, outcome, order):
    sizes = list(map(largest, fields))
    seen = Levels(sizes, fields, 2, ROUND_OFF, largest)
    assert next(each for each in RULES if each(seen)) is rule
    verdict = judge(sizes, fields, 2, ROUND_OFF)
    assert (verdict.outcome, verdict.order) == (outcome, pytest.approx(order, abs=0.05))


def test_every_rule_is_tried():
    assert {rule for rule, *_ in DECISIONS} == set(RULES)


def test_an_error_as_large_as_the_spread_passes_no_claim():
    fields = series((8, 2), levels=3)
    assert judge(list(map(largest, fields)), fields, 2, ROUND_OFF).outcome == "open"


@pytest.mark.parametrize(("resolved", "outcome"), [(True, "holds"), (False, "open")])
def test_one_order_is_trusted_only_on_a_case_known_to_be_resolved(resolved, outcome):
    fields = series((0.05, 2), levels=2)
    sizes = list(map(largest, fields))
    assert last_word(judge(sizes, fields, 2, ROUND_OFF), sizes, 2, resolved).outcome == outcome


@pytest.mark.parametrize(
    ("sizes", "remainder", "outcome"),
    [
        ((1.6e-3, 4e-4, 1.1e-4, 4e-5), 3e-5, "holds"),  # second order, into the noise
        ((1.6e-3, 8e-4, 4e-4, 2e-4), 3e-5, "open"),  # first order stands above it
        ((6e-4, 3e-4, 1.5e-4, 8e-5, 4e-5), 3e-5, "open"),  # though its last level does not
        ((1.6e-3, 4e-4, 1.1e-4, 4e-5), 3e-4, "open"),  # a remainder above it
        ((9e-5, 4e-5, 3e-5), 3e-5, "floor"),  # all of it is noise, which shows no order
    ],
)
def test_noise_excuses_only_what_it_can_explain(sizes, remainder, outcome):
    doubt = orders.Verdict("open", 1.0, remainder)
    assert orders.through_noise(doubt, sizes, 2, noise=1.5e-5).outcome == outcome
    steady = orders.Verdict("short", 1.0, remainder)
    assert orders.through_noise(steady, sizes, 2, noise=1.5e-5) == steady


def test_a_steady_low_order_is_not_put_down_to_noise():
    sizes = [6.5e-3, 2e-4, 4.7e-5, 1.1e-5]  # a ringing start, and then second order
    verdict = orders.through_noise(orders.Verdict("open", 2.1, 1e-5), sizes, 4, noise=4e-5)
    assert (verdict.outcome, round(verdict.order)) == ("short", 2)
