"""The plain bodies that generated cases are built on, in the order in which they are offered."""

from heatbench.verification.generating.recipe import Recipe


def _body(ends: str, steady: bool, geometry: str = "slab") -> Recipe:
    """With a letter for each axis: - between two faces, o from a centre, p periodic."""
    kinds = {"-": ("temperature",) * 2, "o": ("centre", "temperature"), "p": ("periodic",) * 2}
    return Recipe(sum((kinds[letter] for letter in ends), ()), steady, geometry=geometry)


# Steady cases are cheap, so in a box they come first and take most of the features.
SLABS = [_body("-" * n, steady) for n, steady in ((1, False), (1, True), (2, False), (2, True))]
SLABS += [_body("---", True), _body("---", False)]
# Each of these is taken only if it shows something that none before it has.
OTHER_BODIES = [
    *(
        _body(ends, steady, geometry)
        for geometry in ("cylinder", "sphere")
        for ends, steady in (("o", False), ("-", True), ("-", False), ("o", True))
    ),
    *(_body(ends, steady, "cylinder") for ends in ("o-", "--") for steady in (True, False)),
    _body("p", False),
    *(_body(ends, steady) for ends in ("-p", "p-", "-pp") for steady in (True, False)),
    *(_body(ends, False) for ends in ("pp", "ppp")),
    _body("p", True),
]


def novelties(body: Recipe) -> set[object]:
    if body.periodic:
        return {("periodic", each) for each in (body.dimension, *body.periodic)}
    return {(body.geometry, each) for each in (f"{body.dimension}d", body.steady, body.faces[0])}
