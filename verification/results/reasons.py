"""The codes that say why a finding (the outcome of one check) has its status, such as "fail".

The program bases its decisions on these codes, and never on a finding's message, which may be
reworded at any time. The values are stored in results.json, so a value must never change its
meaning. A *case* is a heat-conduction problem, and a *method* is the solver under test.
"""

from enum import StrEnum


class Reason(StrEnum):
    """Why a finding has its status."""

    # Of any check.
    CLAIM_HOLDS = "claim-holds"
    DECLINED = "declined"  # the method does not take the case, or is not installed
    NOT_ROUTINE = "not-routine"  # this check of this case runs only with --thorough or --case
    NOT_APPLICABLE = "not-applicable"  # the check has no meaning for this case or method
    OVER_BUDGET = "over-budget"  # it would take more work than is allowed
    UNSETTLED = "unsettled"  # the work allowed ran out before the evidence was clear
    NOT_SMOOTH = "not-smooth"  # the solution is too irregular for the claim to apply
    WITHIN_NOISE = "within-noise"  # rounding or a solver's tolerance could explain what is seen
    RAISED = "raised"  # the method or the check raised an exception
    WORKER_LOST = "worker-lost"  # the process crashed, or passed its time or memory cap
    LOAD_FAILED = "load-failed"  # the plugin could not be loaded
    UNRECORDED = "unrecorded"  # the row was stored in format 1, which had no reason codes

    # Of the checks space-order and time-order.
    ORDER_TOO_LOW = "order-too-low"
    WRONG_LIMIT = "wrong-limit"  # the error stops falling under refinement
    BLOWS_UP = "blows-up"
    ERROR_TOO_SMALL = "error-too-small"  # the error is too small to show an order
    STEP_INDEPENDENT = "step-independent"  # the answer does not depend on the time step
    EXACT = "exact"  # the error is round-off, on a case in which a second-order scheme has one
    WRONG_AT_CENTRE = "wrong-at-centre"  # the node at r = 0 obeys another equation
    WRONG_LOCALLY = "wrong-locally"  # on a mesh, the largest error falls far too slowly
    WRONG_ON_ODD_GRID = "wrong-on-odd-grid"  # the error jumps on an unusual number of cells
    WRONG_IN_SPACE = "wrong-in-space"  # of time-order: the steps converge, but the grids do not
    OUTPUT_MISPLACED = "output-misplaced"  # a returned field belongs to another time than stated
    DRIFTS = "drifts"  # the answer moves away when very many steps are taken
    LIMIT_UNKNOWN = "limit-unknown"  # the order holds, but nothing could test what it converges to
    NO_GRID_LIMIT = "no-grid-limit"  # the case itself has no converged solution

    # Of the check stability.
    UNSTABLE_AT_BOUND = "unstable-at-bound"  # at the step that the method claims to be stable
    UNSTABLE_WITHOUT_BOUND = "unstable-without-bound"  # though it claims that any step is stable
    UNSTABLE_AT_SHORT_STEP = "unstable-at-short-step"  # though it is stable at long ones
    UNSTABLE_AT_OWN_STEP = "unstable-at-own-step"  # at the step that it picks for itself

    # Of the check heat-flow, which also uses those of space-order, and heat-not-conserved.
    NOT_REPORTED = "not-reported"  # the method returns no heat flows
    WRONG_SIGN = "wrong-sign"
    WRONG_FACTOR = "wrong-factor"
    MISSING_AREA = "missing-area"  # or a part of one, such as 2πr or a facet's length
    FIRST_ORDER_GRADIENT = "first-order-gradient"  # under a higher claim
    FLOW_LAGS = "flow-lags"  # a flow belongs to another time than its temperatures

    # Of the check accuracy and of `judge --tolerance`.
    NO_ORDER = "no-order"  # another check is skipped, since the method claims an accuracy instead
    ERROR_TOO_LARGE = "error-too-large"
    NOT_FINITE = "not-finite"  # some temperatures are NaN or infinite
    WITHIN_DOUBT = "within-doubt"  # the error is too near the limit to tell which is larger
    TOO_FEW_POINTS = "too-few-points"  # they leave part of the body, or of the run, unseen
    NO_REFERENCE = "no-reference"  # the case has no one answer that errors can be measured against

    # Of the other checks, each of which is named beside its codes.
    OUT_OF_BOUNDS = "out-of-bounds"  # maximum-principle
    HEAT_NOT_CONSERVED = "heat-not-conserved"  # energy
    NOT_INVARIANT = "not-invariant"  # invariance
    WRONG_IN_REGIME = "wrong-in-regime"  # regimes
    VALUES_DIFFER = "values-differ"  # published
    ERRATUM_CONFIRMED = "erratum-confirmed"  # published
    ERRATUM_REFUTED = "erratum-refuted"  # published
    WRONG_EXACT_SOLUTION = "wrong-exact-solution"  # reference, and space-order
    UNTESTED = "untested"  # coverage


class Measure(StrEnum):
    """What serves as the error in a convergence study. Different measures cannot be compared."""

    ERROR_AGAINST_EXACT = "error-against-exact"
    ERROR_AGAINST_REFERENCE = "error-against-reference"
    CHANGE_BETWEEN_GRIDS = "change-between-grids"
    CHANGE_BETWEEN_STEPS = "change-between-steps"
    HEAT_IMBALANCE = "heat-imbalance"
    FLOW_AGAINST_EXACT = "flow-error-against-exact"
    FLOW_AGAINST_REFERENCE = "flow-error-against-reference"

    @property
    def is_of_flows(self) -> bool:
        """Whether it is an error of heat flows, and not of temperatures."""
        return self in (Measure.FLOW_AGAINST_EXACT, Measure.FLOW_AGAINST_REFERENCE)

    @property
    def shows_limit(self) -> bool:
        """Whether it shows convergence to the true solution, and not just to some limit."""
        of_temperatures = (Measure.ERROR_AGAINST_EXACT, Measure.ERROR_AGAINST_REFERENCE)
        return self in of_temperatures or self.is_of_flows


# How messages and reports name each measure.
MEASURE_WORDS = {
    Measure.ERROR_AGAINST_EXACT: "error against the exact solution",
    Measure.ERROR_AGAINST_REFERENCE: "error against the reference",
    Measure.CHANGE_BETWEEN_GRIDS: "change from the coarser grid",
    Measure.CHANGE_BETWEEN_STEPS: "change from the longer step",
    Measure.HEAT_IMBALANCE: "relative heat imbalance",
    Measure.FLOW_AGAINST_EXACT: "flows' error against the exact solution",
    Measure.FLOW_AGAINST_REFERENCE: "flows' error against the reference",
}


class NormKind(StrEnum):
    """How a convergence study reduces a field of errors, at all its times, to one number."""

    LARGEST = "largest"  # the largest absolute value at the method's own points
    ROOT_MEAN_SQUARE = "root-mean-square"  # over points that all levels share
    ROOT_MEAN_SQUARE_BY_VOLUME = "root-mean-square-by-volume"  # over the method's own points


class Trend(StrEnum):
    """How a sequence of errors behaves under refinement, set against a claimed order."""

    REACHES_CLAIM = "reaches-claim"
    BELOW_CLAIM = "below-claim"  # the observed order has settled below the claimed one
    STALLED = "stalled"  # the error has stopped falling
    DIVERGING = "diverging"
    AT_NOISE_FLOOR = "at-noise-floor"  # the errors are too small to show an order
    UNDECIDED = "undecided"  # more levels are needed


class Symmetry(StrEnum):
    """A change to a case, or to the order of calls, that must not change the answer."""

    PREVIOUS_CALL = "previous call"
    MIRROR = "mirror"
    AXES = "order of the axes"
    SIGN = "sign"
    OFFSET = "offset"
    UNITS = "units"


class Origin(StrEnum):
    """Where an audit finds that most of an error is made."""

    START = "start"  # the initial temperature is missed
    FACE = "face"  # one face's condition is missed
    INTERIOR = "interior"  # all those conditions are kept, so the equation is not


class Suspect(StrEnum):
    """A part of a solver that a telltale pattern in its solutions points to.

    Each value is also the name under which the diagnosis reports the fault.
    """

    ARRAY_TYPE = "array type"  # every temperature is a whole number
    FRAMES = "frames"  # every output time has the same field
    GRID = "grid"  # the largest cell does not shrink with the others
    CORNERS = "corners"  # the corner nodes are far off, and all alike
    FIXED_FACES = "fixed faces"  # faces miss their prescribed temperatures
    CENTRE = "centre"  # the node at r = 0 is wrong
    ONE_PLACE = "local error"  # the error at a few points of a mesh falls too slowly
    CELL_COUNT = "cell count"  # the error jumps on an unusual number of cells
    OUTPUT_TIME = "output time"  # a returned field belongs to another time than stated
    MANY_STEPS = "many steps"  # the answer moves away when very many steps are taken
    FLOW = "heat flow"  # a reported flow is wrong, in none of the following ways
    FLOW_SIGN = "flow sign"
    FLOW_FACTOR = "flow factor"
    FLOW_AREA = "flow area"
    FLOW_GRADIENT = "flow gradient"
    FLOW_TIME = "flow time"
