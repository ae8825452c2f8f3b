"""Statements on a grid to loops over its nodes.

A field is an array of rows, each with a value for every node. A run of assignments becomes one loop
for the interior and one for each kind of node at an end, so that no loop has a branch.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import sympy as sp

from epigen.algebra.functions import At, MaxNorm, NodeSum, Tail
from epigen.codegen.graph import Builder, Node, Rank
from epigen.codegen.lowering import Lowering, Piece, Place, RoutineLowering
from epigen.codegen.passes import Loop, Pass, Visit, together
from epigen.codegen.printer import Names, plain
from epigen.step.statements import Assign, BandedLU, Call, Combine, Solve, Statement, Step, elementwise, reads, writes
from epigen.system import Axis
from epigen.transforms.method_of_lines import FAR, SIDES

#: Arrays of the templates that are fields, and the arguments of the routine of the rates.
_FIELDS = ("sample", "slope", "output", "direction", "base", "spare", "*_y", "*_rate")
#: Lines of a rectangle that are solved side by side.
BATCH = 8
#: A kind of node along an axis: its range, its distances to the ends, and whether it is at one.
Case = tuple[tuple[str, str], dict[sp.Symbol, sp.Expr], bool]


class GridLowering(Lowering):
    def __init__(self, places: Mapping[sp.Symbol, Place], ranks: Mapping[str, Rank], step: Step) -> None:
        self.lattice = step.system
        counts = {axis.intervals: ("intervals", k) for k, axis in enumerate(self.lattice.axes)}
        super().__init__({**places, **counts}, {**ranks, "intervals": Rank.PARAMETER}, inline=False)
        statements = [*step.statements, *(step.control.preparation if step.control else ())]
        clocks = {s.sources[0] for s in statements if isinstance(s, Call)}
        self.fields = {*_FIELDS, *(plain(v.name) for v in step.vectors if v not in clocks)}
        self.loops: list[Loop] = []
        self.passes: list[Pass] = []
        #: Whether `y_next` starts one number before `y`, so that a step overwrites each cohort where it lies.
        self.slides = False
        self.bands: dict[str, Mapping[str, object]] = {}

    def within_routine(self, places: Mapping[sp.Symbol, Place], hoist: bool) -> RoutineLowering:
        return GridRoutine(self, places, hoist)


class GridRoutine(RoutineLowering):
    kernel: GridLowering

    def __init__(self, kernel: GridLowering, places: Mapping[sp.Symbol, Place], hoist: bool) -> None:
        super().__init__(kernel, places, hoist)
        self.axes = kernel.lattice.axes
        self._local = {*kernel.lattice.coordinates, *(axis.distance(side) for axis in self.axes for side in SIDES)}

    def _is_local(self, x: sp.Symbol) -> bool:
        place = self._places.get(x) or self.kernel.places.get(x)
        return x in self._local or (place is not None and place[0] in self.kernel.fields)

    def spare_array(self, x: sp.Symbol) -> str:
        return "spare" if x in self._local else "carried"

    def load(self, x: sp.Symbol) -> Node:
        for axis in self.axes:
            if x == axis.spacing:
                return Builder(self.kernel.graph, self.load, self.kernel.count_factors([]))(
                    (axis.high - axis.low) / axis.intervals
                )
        return super().load(x)

    def pieces(self, statements: Sequence[Statement], results: set[sp.Symbol]) -> tuple[Piece, ...]:
        runs = self._runs(statements)
        # A stage's symbols have places of their own, so no pass overwrites what another still reads.
        in_stages = len(self.axes) == 2 and not self.axes[0].periodic and any(isinstance(s, Call) for s in statements)
        later, pieces = set(results), []
        while runs:
            if in_stages and (crossing := self._last_crossing(runs)):
                pieces.append(self._crossing(crossing, later))
                later.update(*(reads(s) for run in crossing for s in run))
                continue
            over_nodes, run = runs.pop()
            if over_nodes:
                pieces.append(self._crossing([run], later))
            elif isinstance(run[0], Assign):
                pieces.append(self.lanes(run, later))
            else:
                pieces.append(self._band(run[0]) if isinstance(run[0], BandedLU | Solve) else self.piece(run[0]))
            later.update(*map(reads, run))
        return tuple(reversed(pieces))

    def _last_crossing(self, runs: list[tuple[bool, list[Statement]]]) -> list[list[Statement]]:
        """Remove and return the last runs that can cross the grid together. Scalars among them stay, to come first."""
        crossing: list[list[Statement]] = []
        wanted: set[sp.Symbol] = set()
        for k, (over_nodes, run) in reversed(list(enumerate(runs))):
            totals = {s.target for s in run if isinstance(s, Assign) and isinstance(s.value, MaxNorm | NodeSum)}
            if (over_nodes or isinstance(run[0], Call)) and wanted.isdisjoint(totals):
                crossing.insert(0, runs.pop(k)[1])
            elif over_nodes or not crossing or not isinstance(run[0], Assign):
                break
            wanted.update(*map(reads, run))
        return crossing

    def _crossing(self, runs: Sequence[Sequence[Statement]], later: set[sp.Symbol]) -> Piece:
        wanted, visits = set(later), list[Visit]()
        for run in reversed(runs):
            if isinstance(call := run[0], Call):
                callee, given = self.called(call)
                arrays = dict(zip(callee.arguments, given, strict=True))
                (piece,) = callee.pieces
                visits[:0] = [Visit(visit.what, arrays) for visit, _ in piece.slots["visits"]]  # type: ignore[attr-defined]
            else:
                visits.insert(0, Visit(self._pass(run, wanted), {}))  # type: ignore[arg-type]
            wanted.update(*map(reads, run))
        passing = {x for run in runs for s in run for x in writes(s)} - later if len(runs) > 1 else set()
        brief, lasting = (
            {f"block.{self.place(x)[0]}" for x in symbols if self._is_local(x) and x in self.kernel.places}
            for symbols in (passing, wanted - passing)
        )
        return together(visits, brief - lasting)

    def _runs(self, statements: Sequence[Statement]) -> list[tuple[bool, list[Statement]]]:
        """Return the statements in groups that can share a loop, and whether each is over the nodes."""
        runs: list[tuple[bool, list[Statement]]] = []
        for whole in statements:
            parts = (
                [Assign(x, whole.value.xreplace(each)) for x, each in elementwise(whole)]
                if isinstance(whole, Combine)
                else [whole]
            )
            for statement in parts:
                if not isinstance(statement, Assign) or isinstance(statement.value, Tail):
                    runs += [(False, [statement]), (False, [])]
                    continue
                over_nodes = any(map(self._is_local, (statement.target, *statement.value.free_symbols)))
                if over_nodes and not isinstance(statement.value, MaxNorm | NodeSum):
                    self._local.add(statement.target)
                last = [s for s in runs[-1][1] if isinstance(s, Assign)] if runs and runs[-1][0] == over_nodes else []
                unfinished = {at.args[0] for at in statement.value.atoms(At)} & {s.target for s in last}
                unfinished |= statement.value.free_symbols & {
                    s.target for s in last if isinstance(s.value, MaxNorm | NodeSum)
                }
                if last and not unfinished:
                    runs[-1][1].append(statement)
                else:
                    runs.append((over_nodes, [statement]))
        return [(over_nodes, run) for over_nodes, run in runs if run]

    def _cases(self, run: Sequence[Assign], k: int) -> Iterator[Case]:
        axis, inner = self.axes[k], k == len(self.axes) - 1
        below, above = map(axis.distance, SIDES)
        tests = [test for s in run for test in s.value.atoms(sp.Eq) if test.lhs in (below, above)]
        reach = max((int(test.rhs) + 1 for test in tests), default=0)
        if axis.periodic and inner:
            reach = max((int(sp.ceiling(abs(at.args[k + 1]))) for s in run for at in s.value.atoms(At)), default=0)
        count = "block.columns" if inner else "block.rows"
        for d in range(reach):
            yield (f"{d}", f"{d + 1}"), {below: sp.Integer(d), above: FAR}, True
            yield (f"{count} - {d + 1}", f"{count} - {d}"), {below: FAR, above: sp.Integer(d)}, True
        yield (f"{reach}", f"{count} - {reach}"), {below: FAR, above: FAR}, False

    def _pass(self, run: Sequence[Assign], later: set[sp.Symbol]) -> Pass:
        outer = list(self._cases(run, 0)) if len(self.axes) == 2 else [(("0", "1"), {}, False)]
        cases: dict[tuple[str, str], list[tuple[str, Loop]]] = {}
        for (lines, first, _), (span, second, at_end) in product(outer, self._cases(run, len(self.axes) - 1)):
            decided = [Assign(s.target, s.value.xreplace({**first, **second})) for s in run]
            self.kernel.loops.append(self._loop(decided, later, at_end and self.axes[-1].periodic))
            cases.setdefault(lines, []).append((", ".join(span), self.kernel.loops[-1]))
        self.kernel.passes.append(Pass(f"_pass{len(self.kernel.passes) + 1}", cases))
        return self.kernel.passes[-1]

    def _loop(self, run: Sequence[Assign], later: set[sp.Symbol], wraps: bool) -> Loop:
        kernel = self.kernel
        rows: dict[str, tuple[str, int, int]] = {}
        clocks: set[str] = set()

        def element(x: sp.Symbol, offsets: Sequence[sp.Expr] = ()) -> str:
            line, step = [0, 0, *map(int, offsets)][-2:]
            (array, row), step = self._stored(x, step)
            kernel.address((array, row))
            name = f"_{array.lstrip('*_')}_{row}" + (f"_{'down' if line < 0 else 'up'}{abs(line)}" if line else "")
            rows[name] = (array.lstrip("*"), row, line)
            index = f"node {'-' if step < 0 else '+'} {abs(step)}" if step else "node"
            return f"{name}[{f'({index} + block.columns) % block.columns' if wraps and step else index}]"

        def load(value: sp.Expr) -> Node:
            x, *offsets = value.args if isinstance(value, At) else (value,)
            for k, axis in enumerate(self.axes):
                if x == axis.coordinate:
                    return build(self._position(axis, k, offsets[k] if offsets else sp.S.Zero))
            if x.name in ("line@", "node@"):
                return kernel.graph.leaf(f"(<double>{x.name[:-1]})", Rank.STATE)
            if self._is_local(x):
                return kernel.loaded(element(x, offsets), Rank.STATE, x.name)
            if x in self._places and (array := self._places[x][0]).startswith("*"):
                clocks.add(array[1:])
            return self.load(x)

        build = Builder(kernel.graph, load, kernel.count_factors(run))
        peaks = [s for s in run if isinstance(s.value, MaxNorm)]
        sums = [s for s in run if isinstance(s.value, NodeSum)]
        plain = [s for s in run if s not in peaks + sums]
        self.bind(plain, build)
        stores = [(element(s.target), build(s.target)) for s in plain if s.target in later]
        stores += [
            (
                f"_sum{k}[slot]",
                kernel.graph.node("{} + {}", kernel.graph.leaf(f"_sum{k}[slot]", Rank.STATE), build(s.value.args[0])),
            )
            for k, s in enumerate(sums)
        ]
        stores += [
            (f"_top{k}", kernel.graph.call("higher", kernel.graph.leaf(f"_top{k}", Rank.STATE), build(s.value.args[0])))
            for k, s in enumerate(peaks)
        ]
        names = Names()
        lines = self.spelled(stores, names)
        return Loop(
            f"_loop{len(kernel.loops)}",
            rows,
            sorted(clocks),
            tuple(names.used),
            lines,
            *([kernel.address(self.place(s.target)) for s in part] for part in (peaks, sums)),
        )

    def _stored(self, x: sp.Symbol, step: int) -> tuple[Place, int]:
        """Return the row and the offset at which a field's value `step` nodes along is found."""
        return self.place(x), step

    def _position(self, axis: Axis, k: int, offset: sp.Expr) -> sp.Expr:
        index = sp.Symbol("node@" if k == len(self.axes) - 1 else "line@", real=True) + offset
        if axis.periodic and offset:
            index -= axis.intervals * sp.floor(index / axis.intervals)
        return axis.low + axis.spacing * index

    def _band(self, statement: BandedLU | Solve) -> Piece:
        band = statement if isinstance(statement, BandedLU) else statement.factor
        assert isinstance(band, BandedLU)
        name, periodic = plain(band.entries.name), self.axes[band.axis].periodic
        entries = [(i, j, k) for (i, j), k in zip(band.positions, band.offsets, strict=True)]
        # A ring is numbered from both ends in turn, which keeps its matrix banded.
        half = max(
            abs(k) * band.size * (1 + periodic) + abs(j - i) if periodic else abs(k * band.size + j - i)
            for i, j, k in entries
        )
        shape = {"size": band.size, "half": half, "periodic": periodic, "inner": band.axis == len(self.axes) - 1}
        self.kernel.bands[name] = {**shape, "entries": entries, "batch": BATCH if len(self.axes) == 2 else 1}
        self.kernel.operations += 4 * band.size * (half + 1) ** 2
        if isinstance(statement, BandedLU):
            return Piece("invoke", {"name": f"factor_{name}", "arrays": [self.array(band.entries)]})
        return Piece(
            "invoke", {"name": f"solve_{name}", "arrays": [self.array(statement.source), self.array(statement.target)]}
        )
