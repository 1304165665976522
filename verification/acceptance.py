"""The rules by which the checks accept a solver, and what a pass does not show, in words.

They are stored in results.json with the numbers that were in force. So a report that a later
release rebuilds still states the rules by which its run was judged.
"""

from typing import Any

from heatbench.verification.audit.cover import WIDEST_GAPS
from heatbench.verification.checks import accuracy, maximum_principle, stability
from heatbench.verification.checks.invariance.reflections import MOST_DISCRETISATION_ERRORS
from heatbench.verification.checks.invariance.scales import SHARE_OF_DISCRETISATION_ERROR
from heatbench.verification.checks.stability.experiment import BLOWN_UP
from heatbench.verification.convergence.refinement import MIN_LEVELS
from heatbench.verification.convergence.thresholds import THRESHOLDS
from heatbench.verification.convergence.truth import REFERENCE_TOLERANCES
from heatbench.verification.reference import residuals
from heatbench.verification.results.result import COVERAGE

_NO_VALIDATION = (
    "That the equation and its data describe any real body. That is validation, and needs "
    "measurements."
)


def describe_acceptance(has_orders: bool = True) -> dict[str, Any]:
    """Return each check's rule, those for meshes, and the grounds and limits of a pass.

    The limits are those of an audit if no method of the run claims orders.
    """
    return {
        "rules": _rules_of_orders() | _other_rules(),
        "grounds": _grounds(),
        "on_meshes": _rule_on_meshes(),
        "limits": _limits() if has_orders else _limits_of_audit(),
    }


def _number(value: float) -> str:
    """Return a number without padding in its exponent, as in 3e-5."""
    return f"{value:g}".replace("e-0", "e-").replace("e+0", "e")


def _of_spread(share: float) -> str:
    """Return a share of the spread, which a report calls S."""
    return f"{_number(share)}·S"


def _rules_of_orders() -> dict[str, list[str]]:
    margin = _number(THRESHOLDS.order_margin)
    return {
        "space-order": [
            f"The spacing is halved from level to level, over at least {MIN_LEVELS} levels. The "
            f"claim passes if the last observed order is at most {margin} below it, and is "
            f"steady: within {_number(2 * THRESHOLDS.settled_order_change)} of the one before. On "
            "a case whose coarsest grid was chosen to resolve it, as a generated case's is, the "
            "order need not be steady if the errors fall. It also passes if the order's shortfall "
            f"has shrunk to less than {_number(THRESHOLDS.halved_shortfall)} of itself at each of "
            "the last two levels. A higher order passes too; it may be that of the time error, "
            "which shrinks with the spacing. So does an error at the level of round-off, on a "
            "case where a second-order scheme has a real one.",
            f"It fails if the order settles more than {margin} below the claim; settled means "
            "that two successive orders differ by at most "
            f"{_number(THRESHOLDS.settled_order_change)}. The same test is applied to the "
            "remainder, which is the error less its term of the claimed order, found by "
            "Richardson extrapolation. A remainder that stops falling above "
            f"{_of_spread(THRESHOLDS.negligible_error)} fails, as convergence to a wrong answer.",
            f"An error below {_number(THRESHOLDS.noise_factor)} times the noise (round-off, "
            "printed digits, or the reference's own error) counts neither way. A low order is "
            "only noted if the case is not smooth, as at a corner or a melting front, and that "
            "explains it. In doubt, the study is repeated with a control solver, tr-bdf2, which "
            "is a second-order scheme that is known to be correct.",
            f"It also fails if one refinement makes the error {_number(THRESHOLDS.jump_in_error)} "
            f"times larger, and more than {_of_spread(THRESHOLDS.large_error)}; or, where that is "
            "tried, if the error jumps on an odd number of cells.",
        ],
        "heat-flow": [
            "The heat flows that the solver reports are judged as in space-order, by their largest "
            "error over all surfaces. Here S is the largest true flow, or the heat that conduction "
            "typically carries if that is more. Held faces that meet owe only first order each, "
            "unless an order is claimed for the flows. The flows must also belong to their output "
            "times, and balance the stored heat."
        ],
        "time-order": [
            "The time step is halved on a fixed grid, so that the error in space cancels in the "
            "change from one step to the next. Those changes are judged as in space-order. It "
            "also fails if space-order finds a wrong answer, or if an output is a step early or "
            "late."
        ],
    }


def _other_rules() -> dict[str, list[str]]:
    return {
        "accuracy": [
            "The solver is asked for its temperatures at points and times that lie on no regular "
            "grid, and at the case's output times. It fails if an error exceeds the claimed share "
            "of S by more than the reference's own error. It passes if every error, with "
            f"{accuracy.UNSEEN:.0%} added for what may lie between those points, and with the "
            "reference's error added too, is within the claim. Between the two it is inconclusive.",
            "A pass also needs the points to cover the body: on a rod, to within "
            f"{WIDEST_GAPS[1]:.0%} of its length. A solver that returns only points of its own "
            "must be as accurate when interpolated between them. The misses of the initial and "
            "boundary conditions, and the heat gained or lost, are reported and decide nothing. "
            "Nor does a breach of the maximum principle, unless the solver claims to obey it.",
        ],
        "stability": [
            "All heating is removed, and a disturbance is added that holds every wavelength of "
            f"the grid. It fails if that grows {_number(BLOWN_UP)}-fold at the claimed largest "
            "step. If no bound is claimed, steps are tried at Fourier numbers k·Δt/(ρc·Δx²) from "
            f"{_number(stability.SHORT_STEP)} up to {_number(max(stability.LONG_STEPS))}. "
            "The critical step is the one at which growth begins."
        ],
        "maximum-principle": [
            "From the case's own start and from rough ones, no temperature may leave the range "
            "of the initial, boundary and ambient temperatures by more than "
            f"{_number(maximum_principle.TOLERANCE)} of that range, or the noise. An overshoot "
            "fails a solver that claims the principle, and is only noted otherwise."
        ],
        "energy": [
            "The imbalance is the heat stored less the heat supplied, over the last three "
            "quarters of the run, as a share of the sum of the magnitudes of all its terms. On "
            "the grids of space-order, it must fall below "
            f"{_number(THRESHOLDS.negligible_imbalance)}; or the last refinement must shrink it "
            f"to under {_number(THRESHOLDS.shrinking_imbalance)} of itself, and it must either "
            "extrapolate to under half of its last size or fall ever faster. No order is required "
            "of it. The heat through a held face comes from the gradient of the temperatures."
        ],
        "invariance": [
            "The case is solved again after other cases (“previous call”), mirrored, with its "
            "axes swapped, with the sign of T reversed, with a constant added to T (“offset”), "
            "and in other units. Converted back, the answer may differ by "
            f"{_of_spread(THRESHOLDS.negligible_error)} or {_number(THRESHOLDS.noise_factor)} "
            "times the noise; after an offset or new units, by "
            f"{_number(SHARE_OF_DISCRETISATION_ERROR)} of the discretisation error; and after a "
            f"mirror or a swap, by {MOST_DISCRETISATION_ERRORS} times that error if the "
            "difference falls under refinement, or on a mesh, even if it does not."
        ],
        "regimes": [
            "One quantity at a time is taken to an extreme: the number of cells, and where they "
            "apply, a contrast between materials, a thin layer, or the Biot or Stefan number. "
            f"The error must keep falling, or be below {_of_spread(THRESHOLDS.close_in_regime)}. "
            f"As the cells double, no change in T may exceed {_number(THRESHOLDS.jump_in_change)} "
            f"times the change before by {_of_spread(THRESHOLDS.negligible_jump)} or more."
        ],
        "published": [
            "The solver's values must agree with a published table, to the tolerance that the "
            "case gives for it. Where they are extrapolated from several grids, a difference "
            f"counts only beyond {_number(THRESHOLDS.safety_factor)} times their uncertainty."
        ],
        "reference": [
            "This tests a case, and not the solver. Its exact solution must satisfy the equation "
            f"and every condition to {_number(residuals.TOLERANCE)} of the size of their terms."
        ],
        COVERAGE: [
            "Each claim, and each feature that the solver claims to handle, must have been "
            "tested by at least one case."
        ],
    }


def _grounds() -> dict[str, str]:
    """Return, by the name of the rule that decided, why an order passed that is not yet steady."""
    return {
        "reached_on_last_level": "the errors fall, and the last order is high enough",
        "rises_to_claim": "the order's shortfall keeps shrinking",
        "remainder_confirms_claim": "the remainder falls faster than claimed",
        "fit_decides": "the fitted order is high enough",
        "sunk_into_noise": "the errors fall as claimed until they are negligible",
        "explained_by_noise": "the errors fall as claimed, to within the noise",
    }


def _rule_on_meshes() -> str:
    return (
        "On a mesh, the order is that of the root mean square error, and the largest error may "
        f"fall up to {_number(THRESHOLDS.local_order_loss)} of an order more slowly than claimed. "
        f"A remainder below {THRESHOLDS.mesh_remainder:.0%} of the error is ignored. An order up "
        f"to {_number(THRESHOLDS.real_order)} below the claim passes if the remainder's order is "
        "as far above it. On meshes that the solver makes itself, the order is fitted by least "
        "squares, and less its standard error must be within "
        f"{_number(THRESHOLDS.fitted_order_margin)} of the claim."
    )


def _limits_of_audit() -> list[str]:
    return [
        _NO_VALIDATION,
        "That the solver is accurate on any other case, however like these, or for a longer time.",
        "That it has no error which is narrower or briefer than the spacing of the points and "
        "times at which it was asked.",
        "That it will be as accurate when it is trained again.",
    ]


def _limits() -> list[str]:
    tolerances = ", ".join(f"{_of_spread(t)} in {n}-D" for n, t in REFERENCE_TOLERANCES.items())
    return [
        _NO_VALIDATION,
        "That the grid and the time step of any other calculation are fine enough. Each needs "
        "its own estimate of error.",
        "That there is no fault which needs three features together, or two extremes at once. "
        "Features are combined in pairs, and ranges are crossed in steps, one quantity at a time.",
        f"That there is no error below {_of_spread(THRESHOLDS.negligible_error)}, or somewhat "
        "more in 2-D and 3-D; nor one below the reference's own, where a case has no exact "
        f"solution. The reference is computed to {tolerances}, and is often far "
        "better. The rules use its own estimate of its error on each case.",
        "That the solver is stable and bounded on every grid and for every start. Only a few of "
        "each are tried.",
    ]
