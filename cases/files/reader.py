"""From a case file to a Case."""

import math
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

from heatbench.cases import model
from heatbench.cases.errors import InputError, within
from heatbench.cases.exact.manufactured import DERIVED, manufacture
from heatbench.cases.exact.series import SineSeries
from heatbench.cases.expressions.expression import ZERO, Expression
from heatbench.cases.expressions.tree import AXES
from heatbench.cases.files import schema
from heatbench.cases.files.materials import Materials
from heatbench.cases.files.published.reader import read_published
from heatbench.cases.files.text import read_toml
from heatbench.cases.files.values import Values
from heatbench.cases.sampling import with_first_guess
from heatbench.cases.validity import require_valid


def read_case(path: Path) -> model.Case:
    raw = read_toml(path)
    with within(str(path)):
        version = raw.get("format", schema.FORMAT)
        if type(version) is not int or not 0 < version < 10**6:
            raise InputError(f"format: must be a version number; write format = {schema.FORMAT}")
        if version > schema.FORMAT:
            raise InputError(
                f"format: version {version} is newer than this heatbench reads "
                f"({schema.FORMAT}); upgrade heatbench"
            )

        def reader(document: dict[str, Any]) -> _Reader:
            return _Reader(schema.validate(schema.CaseFile, document), path)

        own = reader(raw)
        case = own.case()
        if not (own.file.published or own.file.erratum):
            return case
        tables = read_published(raw, case, own.values, lambda changed: reader(changed).case())
        return replace(case, published=tables)


class _Reader:
    def __init__(self, file: schema.CaseFile, path: Path) -> None:
        self.file, self.path = file, path
        self.values = Values(file.constants)
        self.materials = Materials(self.values, path, file.materials)
        self.densities: dict[str, Expression] = {}  # by key, one a layer
        self.size = tuple(self.values.positive("size", length) for length in file.size)
        self.space = AXES[: len(self.size)]
        self.space_time = (*self.space, "t") if file.end_time is not None else self.space
        self.solutions = self._manufactured_solutions()

    def case(self) -> model.Case:
        file, values = self.file, self.values
        end_time = None if file.end_time is None else values.positive("end_time", file.end_time)
        if end_time and file.initial is None and not self.solutions:
            raise InputError("initial: a transient problem needs it; add it, or remove end_time")
        case = model.Case(
            name=self.path.stem,
            path=self.path,
            title=file.title,
            description=file.description.strip(),
            citation=file.citation.strip(),
            size=self.size,
            end_time=end_time,
            initial=self._optional("initial", file.initial, self.space),
            source=self._optional("source", file.source, (*self.space_time, "T")),
            layers=self._layers(),
            boundary=self._boundary(),
            rod=self._rod(),
            elastic=self._elastic(),
            times=self._times(end_time),
            probes=tuple(self._probe(point) for point in file.probes),
            cells=self._cells("cells", file.cells),
            dt=None if file.dt is None else values.positive("dt", file.dt),
            hints=self._hints(),
        )
        if self.solutions:
            case = manufacture(case, self.solutions)
        if case.steady and file.initial is None:
            case = with_first_guess(case)
        require_valid(case, self.densities)
        if file.exact == "sine-series":
            return replace(case, exact=SineSeries.of(case))
        if file.exact is not None:
            return replace(case, exact=values.expression("exact", file.exact, self.space_time))
        return case

    def _optional(self, key: str, raw: float | str | None, allowed: tuple[str, ...]) -> Expression:
        return ZERO if raw is None else self.values.expression(key, raw, allowed)

    def _manufactured_solutions(self) -> list[Expression]:
        """One wanted solution a layer, or none."""
        file = self.file
        wanted = [layer.manufactured or file.manufactured for layer in file.layer]
        wanted = wanted or [file.manufactured]
        if not any(wanted):
            return []
        for key in ("initial", "source", "exact"):
            if getattr(file, key) is not None:
                raise InputError(f"{key}: follows from `manufactured`; remove one of the two")
        if not all(wanted):
            raise InputError("layer.manufactured: give it for every layer, or for none")
        return [self._optional("manufactured", raw, self.space_time) for raw in wanted]

    def _layers(self) -> tuple[model.Layer, ...]:
        file, length = self.file, self.size[0]
        if (file.material is None) == (not file.layer):
            raise InputError("material: give either one [material] table or [[layer]] tables")
        if file.material is not None:
            return (self._layer("material", file.material, 0.0, length),)
        layers, start = [], 0.0
        for n, table in enumerate(file.layer, 1):
            key, last = f"layer[{n}]", n == len(file.layer)
            if table.until is None and not last:
                raise InputError(f"{key}.until: this key is required; give the x where it ends")
            stop = length if table.until is None else self._position(f"{key}.until", table.until)
            if stop <= start or (stop == length) != last:
                raise InputError(
                    f"{key}.until: is {stop:g}, but the layers must end at rising positions, "
                    f"the last at size = {length:g}; give positions, not thicknesses"
                )
            layers.append(self._layer(key, table, start, stop))
            start = stop
        return tuple(layers)

    def _layer(
        self, key: str, table: schema.MaterialTable, start: float, stop: float
    ) -> model.Layer:
        def read(name: str) -> Expression:
            value = self.materials.read(key, table, name, (*self.space, "T"))
            if value is None and (name == "conductivity" or self.file.end_time is not None):
                raise InputError(f"{key}.{name}: this key is required; add it")
            return Expression.of(1) if value is None else value

        conductivity, density = read("conductivity"), read("density")
        self.densities[f"{key}.density"] = density
        return model.Layer(start, stop, conductivity, density * read("specific_heat"))

    def _position(self, key: str, raw: float | str, axis: int = 0) -> float:
        position, length = self.values.number(key, raw), self.size[axis]
        if math.isclose(position, length, rel_tol=1e-12):
            return length
        if not 0 <= position <= length:
            raise InputError(f"{key}: {position:g} is outside the body; use 0 to {length:g}")
        return position

    def _condition(self, key: str, table: schema.ConditionTable, **at: float) -> dict[str, Any]:
        """The keyword arguments of a Condition, with a face's own coordinate filled in."""
        given = {
            name: raw
            for name in schema.ConditionTable.model_fields
            if (raw := getattr(table, name)) is not None
        }
        if "temperature" in given and len(given) > 1:
            raise InputError(
                f"{key}: `temperature` contradicts `{list(given)[1]}`; keep one of the two"
            )
        if ("ambient" in given) != ("h" in given or "emissivity" in given):
            raise InputError(
                f"{key}: `ambient` goes together with `h` or `emissivity`; add the missing key"
            )
        found = {}
        for name, raw in given.items():
            allowed = self.space_time + (() if name in ("temperature", "ambient") else ("T",))
            if raw == "manufactured" and self.solutions and isinstance(table, schema.FaceTable):
                found[name] = DERIVED
            else:
                found[name] = self.values.expression(f"{key}.{name}", raw, allowed).substitute(**at)
        if found.get("ambient") is DERIVED and not model.Condition(**found).exchanges:
            raise InputError(f"{key}.ambient: cannot be derived where h is zero; derive `flux`")
        return found

    def _boundary(self) -> model.Faces:
        faces = {}
        for name in model.FACES:
            key, table = f"boundary.{name}", getattr(self.file.boundary, name)
            if name[0] not in self.space:
                if table is not None:
                    raise InputError(f"{key}: there is no such face; remove it, or extend `size`")
            elif table is None:
                faces[name] = model.Face(temperature=DERIVED if self.solutions else None)
            else:
                at = {name[0]: model.locate(name, self.size)[1]}
                faces[name] = model.Face(
                    **self._condition(key, table, **at), patches=self._patches(name, table.patch)
                )
        return model.Faces(faces)

    def _patches(self, face: str, tables: list[schema.PatchTable]) -> tuple[model.Patch, ...]:
        normal, position, _ = model.locate(face, self.size)
        patches = []
        for n, table in enumerate(tables, 1):
            key = f"boundary.{face}.patch[{n}]"
            if len(self.size) == 1:
                raise InputError(f"{key}: a rod's end has no patches; use [[rod.side]]")
            extent = [(0.0, length) for length in self.size]
            extent[normal] = (position, position)
            for axis, name in enumerate(AXES):
                if (ends := getattr(table, name)) is None:
                    continue
                if axis == normal or name not in self.space:
                    raise InputError(f"{key}.{name}: the face does not extend along it; remove it")
                start, stop = sorted(self._position(f"{key}.{name}", end, axis) for end in ends)
                extent[axis] = (start, stop)
            condition = self._condition(key, table, **{face[0]: position})
            patches.append(model.Patch(**condition, extent=tuple(extent)))
            if not patches[-1].has_area and patches[-1].temperature is None:
                raise InputError(f"{key}: a point has no area for a flux; give [from, to]")
        for first, second in combinations(patches, 2):
            spans = zip(first.extent, second.extent, strict=True)
            if sum(max(a[0], b[0]) < min(a[1], b[1]) for a, b in spans) == len(self.size) - 1:
                raise InputError(f"boundary.{face}.patch: two patches overlap; move them apart")
        return tuple(patches)

    def _rod(self) -> model.Rod:
        table, positive = self.file.rod, self.values.positive
        if table is None:
            return model.Rod()
        if len(self.size) > 1:
            raise InputError("rod: goes with one length in `size`; remove it")
        if table.radius is not None and table.area is None:
            radius = positive("rod.radius", table.radius)
            area, perimeter = math.pi * radius**2, 2 * math.pi * radius
        elif table.area is not None and table.radius is None:
            area, perimeter = positive("rod.area", table.area), 0.0
        else:
            raise InputError("rod: give either `radius` or `area`")
        if table.perimeter is not None:
            perimeter = positive("rod.perimeter", table.perimeter)
        if table.side and not perimeter:
            raise InputError("rod.perimeter: sides need it; add it, or give `radius`")
        sides = (self._side(f"rod.side[{n}]", side) for n, side in enumerate(table.side, 1))
        return model.Rod(area, perimeter, tuple(sides))

    def _side(self, key: str, table: schema.SideTable) -> model.Side:
        if table.temperature is not None:
            raise InputError(f"{key}.temperature: a side cannot be held; use `h` and `ambient`")
        start = self._position(f"{key}.from", table.start or 0.0)
        stop = self._position(f"{key}.to", table.stop or self.size[0])
        if start >= stop:
            raise InputError(f"{key}: `from` must be less than `to`; swap or correct them")
        return model.Side(**self._condition(key, table), start=start, stop=stop)

    def _elastic(self) -> model.Elastic | None:
        if (table := self.file.elastic) is None:
            return None
        if len(self.size) > 1:
            raise InputError("elastic: goes with a rod, one length in `size`; remove it")
        return model.Elastic(
            self.values.number("elastic.expansion", table.expansion),
            self.values.positive("elastic.modulus", table.modulus),
            self.values.number("elastic.stress_free", table.stress_free),
        )

    def _times(self, end_time: float | None) -> tuple[float, ...]:
        times = {self.values.number("times", raw) for raw in self.file.times}
        if end_time is None:
            if times or self.file.dt:
                raise InputError("times, dt: a steady problem has neither; add `end_time`")
            return ()
        times = {time for time in times if not math.isclose(time, end_time, rel_tol=1e-12)}
        if not all(0 <= time <= end_time for time in times):
            raise InputError(f"times: must lie from 0 to end_time = {end_time:g}; correct them")
        return tuple(sorted({*times, end_time}))

    def _probe(self, point: list[float | str]) -> tuple[float, ...]:
        if len(point) != len(self.size):
            raise InputError(f"probes: give {len(self.size)} coordinate(s) for each point")
        return tuple(self._position("probes", raw, axis) for axis, raw in enumerate(point))

    def _cells(self, key: str, cells: list[int] | None) -> tuple[int, ...] | None:
        if cells is not None and len(cells) != len(self.size):
            raise InputError(f"{key}: give {len(self.size)} number(s), one for each axis")
        return None if cells is None else tuple(cells)

    def _hints(self) -> model.Hints:
        table = self.file.verify
        routine = None if table.routine is None else tuple(table.routine)
        cells = self._cells("verify.cells", table.cells)
        return model.Hints(
            cells, table.steps, routine, table.core, table.rung, table.varied, table.long_run
        )
