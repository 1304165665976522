"""After a mix has failed: the plainest part of it that still does."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

from heatbench.methods.interface import Method
from heatbench.verification.examine import examine
from heatbench.verification.generating.design import Made, finished
from heatbench.verification.generating.recipe import TRAITS, Recipe
from heatbench.verification.results.result import Result

_MOST_TRIES = 40


def split(method: Method, mix: Made, check: str) -> list[tuple[Made, Result]]:
    """Every case tried, with its result. One thing after another goes, while it still fails."""
    tried: list[tuple[Made, Result]] = []
    failing, seen = mix.recipe, {mix.recipe, mix.footing}
    while len(tried) < _MOST_TRIES:
        recipe = next((r for r in _plainer(failing, mix.footing) if r not in seen), None)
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


def _plainer(recipe: Recipe, footing: Recipe) -> Iterator[Recipe]:
    """With less in it: half its traits gone, then a face put back, then one trait gone."""
    traits = [name for name in TRAITS if name in recipe.traits - footing.traits]
    halves = [traits[: len(traits) // 2], traits[len(traits) // 2 :]] * (len(traits) > 3)
    for group in halves:
        yield reduce(Recipe.without, group, recipe)
    for index, kind in enumerate(footing.faces):
        if recipe.faces[index] != kind:
            yield recipe.with_face(index, kind)
    yield from (recipe.without(name) for name in traits)
