"""Random numbers as short as a user would type, and their text."""

import math
import random


def rounded(value, digits=3):
    return float(f"{value:.{digits}g}")


def show(value):
    """A number as it stands in an expression."""
    return f"({value:.13g})" if value < 0 else f"{value:.13g}"


class Draw(random.Random):
    def between(self, low, high, digits=4):
        return rounded(self.uniform(low, high), digits)

    def scale(self, low, high):
        """A number whose logarithm is uniform."""
        return rounded(math.exp(self.uniform(math.log(low), math.log(high))))

    def chance(self, probability):
        return self.random() < probability

    def one_of(self, *options):
        return self.choice(options)
