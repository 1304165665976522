"""Stands in for a code that reads a deck: backward Euler on a rod. Usage: standin.py JOB.inp"""

import sys
from pathlib import Path

job, cards = Path(sys.argv[1]), {}
for line in job.read_text().splitlines():
    if line.startswith("*") and not line.startswith("**"):
        rows = cards[line[1:]] = []
    elif not line.startswith("**"):
        rows.append([float(field) for field in line.split(",")])

[[conductivity, capacity]], [[dt, steps]] = cards["MATERIAL"], cards["STEP"]
x, T = map(list, zip(*cards["NODES"]))  # noqa: B905 - for any Python 3
[[T[0], T[-1]]] = cards["ENDS"]
fourier = conductivity / capacity * dt / (x[1] - x[0]) ** 2
for _ in range(int(steps)):
    carry = [0.0]  # the Thomas algorithm: T[i] ends as T[i] + carry[i] * T[i + 1]
    for i in range(1, len(x) - 1):
        pivot = 1 + fourier * (2 - carry[-1])
        carry.append(fourier / pivot)
        T[i] = (T[i] + fourier * T[i - 1]) / pivot
    for i in range(len(x) - 2, 0, -1):
        T[i] += carry[i] * T[i + 1]

table = [f"{i + 1:6d} {x[i]:24.16e} {T[i]:24.16e}" for i in range(len(x))]
lines = ["RESULTS OF THE LAST STEP", "  node x temperature", *table, "END OF JOB", ""]
job.with_suffix(".out").write_text("\n".join(lines))
