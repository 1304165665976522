"""After a mix has failed: the plainest part of it that still does."""

from dataclasses import replace

from heatbench.methods.interface import Method
from heatbench.verification.examine import examine
from heatbench.verification.generating.design import Made, finished, plainer
from heatbench.verification.results.result import Result

_MOST_TRIES = 40


def split(method: Method, mix: Made, check: str) -> list[tuple[Made, Result]]:
    """Every case tried, with its result. One thing after another goes, while it still fails."""
    tried: list[tuple[Made, Result]] = []
    failing, seen = mix.recipe, {mix.recipe, mix.footing}
    while len(tried) < _MOST_TRIES:
        recipe = next((r for r in plainer(failing, mix.footing) if r not in seen), None)
        if recipe is None:
            break
        seen.add(recipe)
        if made := finished(method, recipe, mix.footing, (check,)):
            (result,) = examine(method, made.case, [check])
            tried.append((made, result))
            failing = recipe if result.status == "fail" else failing
    # What still fails with most of the mix in it says no more than the mix did.
    return [
        (replace(made, is_mix=made.recipe != failing and result.status == "fail"), result)
        for made, result in tried
    ]
