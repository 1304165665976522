"""A stand-in program: returns the initial field on the nodes, last row first."""

import itertools
import json
import sys
from pathlib import Path

request = json.loads(Path(sys.argv[-2]).read_text())
axes = "xyz"[: request["dimension"]]
shape = request["initial.shape"][2:]
rows = []
for t in request["times"]:
    for index in itertools.product(*(range(0, len(request[axis]), 2) for axis in axes)):
        flat = 0
        for i, count in zip(index, shape, strict=False):
            flat = flat * count + (i if count > 1 else 0)
        point = [request[axis][i] for axis, i in zip(axes, index, strict=True)]
        rows.append(",".join(map(repr, [t, *point, request["initial.values"][flat]])))
Path(sys.argv[-1]).write_text("\n".join([",".join(["t", *axes, "T"]), *reversed(rows)]))
