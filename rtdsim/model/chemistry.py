"""What a model file says of species, reactions and outputs, whatever its parameters' values."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from .. import limits
from ..errors import RtdsimError, concerning, quoted, suggestion
from ..quantities.expression import FUNCTIONS, Expression, parse
from ..quantities.units import NONE, Unit, parse_unit
from ..reading.fields import check_keys, expect_mapping, expect_text
from ..reading.yamltext import line_of
from .equation import check_species, parse_equation
from .topology import Topology

_REACTION_KEYS = ("equation", "change", "k", "k_reverse", "rate", "zones")
_HOLDING_NOTHING = ("inlet", "outlet", "junction")


@dataclass(frozen=True)
class Entry:
    """A value of one species, in a zone or a stream; or in all the zones, if `owner` is -1."""

    owner: int
    species: int
    expression: Expression
    subject: str
    line: int


@dataclass(frozen=True)
class Reaction:
    subject: str
    line: int
    change: dict[int, Expression]  # by species
    terms: list[
        tuple[str, Expression, dict[str, float]]
    ]  # each key, its value, and the orders that it multiplies
    zones: list[int] | None


@dataclass(frozen=True)
class Output:
    expression: Expression
    curves: dict[str, tuple[int, int]]  # the zone and the species that each name in it stands for
    line: int


@dataclass(frozen=True)
class Included:
    """That of an inner model, with its parameters' outer names and what is added to each of its numbers."""

    chemistry: "Chemistry | None"
    names: dict[str, str]
    zone: int
    stream: int
    line: int
    name: str


class Chemistry:
    """With `passes` alone, there is one species, which has no name."""

    def __init__(
        self,
        definition: dict[str, Any],
        topology: Topology,
        parameters: frozenset[str],
        included: Sequence[Included] = (),
    ) -> None:
        self._topology, self._parameters = topology, parameters
        self.species: list[str] = []
        self.units: list[Unit | None] = []
        if definition.get("species") is not None:
            self._read_species(definition["species"], line_of(definition, "species"))
        for each in included:
            self._take_species(each)
        for key in ("initial", "reactions", "outputs"):
            if definition.get(key) is not None and not self.species:
                raise RtdsimError(
                    f"{quoted(key)} needs 'species'", "List them: species: [A, B].", line_of(definition, key)
                )
        if self.species and len(column := topology.fields["initial"]):
            raise column.error(0, " names no species", f"Write it like initial: {{{self.species[0]}: 1}}.")
        everywhere = (
            [(-1, definition["initial"], line_of(definition, "initial"))] if definition.get("initial") else []
        )
        self.filled = [zone for zone, *_ in topology.by_species["initial"]]  # the zones that have their own
        self.initial = list(self._entries("initial", everywhere + topology.by_species["initial"]))
        self.feeds = list(self._entries("concentration", topology.by_species["concentration"]))
        self.passes = list(self._entries("passes", topology.by_species["passes"]))
        self.reactions = self._read_reactions(
            definition.get("reactions") or [], line_of(definition, "reactions")
        )
        for each in included:
            self._include(each)
        outputs = expect_mapping(
            definition.get("outputs") or {},
            "'outputs'",
            "{yield: drain.C / feed.A}",
            line_of(definition, "outputs"),
        )
        self.outputs = {
            name: self._read_output(name, text, line_of(outputs, name)) for name, text in outputs.items()
        }

    @property
    def names(self) -> set[str]:
        """Those in its contents, `passes` and reactions."""
        written = [entry.expression for entry in self.initial + self.passes]
        for reaction in self.reactions:
            written += [*reaction.change.values(), *(term for _, term, _ in reaction.terms)]
        return set[str]().union(*(each.names for each in written))

    def _take_species(self, inner: Included) -> None:
        """Species are the same by name, inside and outside."""
        for name, unit in zip(inner.chemistry.species, inner.chemistry.units) if inner.chemistry else ():
            if name in self._parameters:
                cause = f"{quoted(name)} is both a parameter, and a species in {quoted(inner.name)}"
                raise RtdsimError(
                    cause, "Rename one of them.", self._topology.zone_lines[self._topology.index[inner.name]]
                )
            if name not in self.species:
                self.species.append(name)
                self.units.append(unit)
            self.units[self.species.index(name)] = self.units[self.species.index(name)] or unit
        if len(self.species) > limits.SPECIES:
            raise RtdsimError(
                f"{len(self.species)} species are past the limit of {limits.SPECIES}", "Lump some."
            )

    def _include(self, inner: Included) -> None:
        """Its reactions and its first contents stay within its own zones. Its feeds and outputs are its
        own."""
        if not (own := inner.chemistry):
            return
        holding = [n for n, kind in enumerate(own._topology.types) if kind not in _HOLDING_NOTHING]
        numbers = [self.species.index(name) for name in own.species]

        def moved(entry: Entry, owner: int, species: int, expression: Expression) -> Entry:
            subject = f"{entry.subject}, in {quoted(inner.name)},"
            return Entry(owner, species, expression.renamed(inner.names), subject, inner.line + entry.line)

        for entry in own.passes:
            for species in [numbers[entry.species]] if numbers else range(len(self.species) or 1):
                self.passes.append(moved(entry, inner.stream + entry.owner, species, entry.expression))
        for entry in own.initial:
            species, unit = numbers[entry.species], own.units[entry.species]
            if unit and unit != self.units[species] and not _has_a_unit(entry.expression):
                cause = f"{entry.subject} has no unit, and {self.species[species]} has another one outside"
                raise RtdsimError(cause, "Write its unit.", inner.line + entry.line)
            for zone in [entry.owner] if entry.owner >= 0 else [n for n in holding if n not in own.filled]:
                self.initial.append(moved(entry, inner.zone + zone, species, entry.expression))
                self.filled.append(inner.zone + zone)
        self.filled += [inner.zone + zone for zone in own.filled]
        for each in own.reactions:
            self.reactions.append(
                Reaction(
                    f"{each.subject} of {quoted(inner.name)}",
                    inner.line + each.line,
                    {numbers[species]: value.renamed(inner.names) for species, value in each.change.items()},
                    [(key, term.renamed(inner.names), orders) for key, term, orders in each.terms],
                    [inner.zone + zone for zone in (holding if each.zones is None else each.zones)],
                )
            )

    def _read_species(self, written: Any, line: int) -> None:
        if not isinstance(written, list | dict) or not written:
            raise RtdsimError(
                "'species' must be a list of names", "Write [A, B], or with units {A: mol/L}.", line
            )
        if len(written) > limits.SPECIES:
            raise RtdsimError(
                f"{len(written):,} species are past the limit of {limits.SPECIES}", "Lump some.", line
            )
        for position, key in enumerate(written):
            own = line_of(written, key if isinstance(written, dict) else position, line)
            name = expect_text(key, "a species' name", own)
            if not name.isidentifier() or name in ("pi", "t", *FUNCTIONS):
                hint = "Use a letter, then letters, digits and _. The functions, 't' and 'pi' are taken."
                raise RtdsimError(f"{quoted(name)} cannot name a species", hint, own)
            if name in self.species or name in self._parameters:
                what = "is listed twice" if name in self.species else "is both a species and a parameter"
                raise RtdsimError(f"{quoted(name)} {what}", "Rename one of them.", own)
            self.species.append(name)
            self.units.append(
                _unit(written[key]) if isinstance(written, dict) and written[key] is not None else None
            )

    def without_label(self, species: int, written: Any) -> Any:
        """A unit that rtdsim does not know, such as CFU/mL, is only a label."""
        unit = self.units[species] if self.species else None
        if unit and unit.dimension == NONE and unit.factor == 1 and isinstance(written, str):
            return re.sub(rf"(?<=[\d.]) *{re.escape(unit.text)}(?![\w/])", "", written)
        return written

    def _entries(self, key: str, written: list[tuple[int, Any, int]]) -> Iterator[Entry]:
        topology = self._topology
        for owner, values, line in written:
            place = (
                ""
                if owner < 0
                else f" in stream {topology.stream_name(owner)}"
                if key == "passes"
                else f" in zone {quoted(topology.names[owner])}"
            )
            if key == "passes" and not isinstance(values, dict):
                values = dict.fromkeys(self.species or [""], values)
            elif not self.species:
                hint = "List them: species: [A, B]."
                if key == "concentration":
                    hint += " To feed one tracer, write instead: stimulus: {type: step, level: 2 mg/L}."
                raise RtdsimError(f"{quoted(key)}{place} needs 'species'", hint, line)
            for name, value in expect_mapping(
                values, quoted(key) + place, f"{{{[*self.species, 'A'][0]}: 1}}", line
            ).items():
                own = line_of(values, name, line)
                species = check_species(name, self.species, own) if self.species else 0
                subject = {"initial": "the initial", "concentration": "the feed of"}.get(key, "'passes' of")
                subject += f" {name or 'the tracer'}{place}"
                with concerning(subject, own):
                    yield Entry(
                        owner,
                        species,
                        parse(self.without_label(species, value), self._parameters),
                        subject,
                        own,
                    )

    def _read_reactions(self, written: Any, line: int) -> list[Reaction]:
        if not isinstance(written, list):
            raise RtdsimError(
                "'reactions' must be a list", "Start each with a dash: - {equation: A -> B, k: 1}", line
            )
        if len(written) > limits.REACTIONS:
            raise RtdsimError(
                f"{len(written):,} reactions are past the limit of {limits.REACTIONS:,}", "Lump some.", line
            )
        found = []
        for number, entry in enumerate(written):
            subject, own = f"reaction {number + 1}", line_of(written, number, line)
            check_keys(
                expect_mapping(entry, subject, "{equation: A -> B, k: 1}", own), _REACTION_KEYS, subject, own
            )
            subject += f" ({entry['equation']!s:.40})" if isinstance(entry.get("equation"), str) else ""
            with concerning(subject, own):
                found.append(self._read_reaction(entry, subject, own))
        return found

    def _read_reaction(self, entry: dict[str, Any], subject: str, line: int) -> Reaction:
        for first, second in ("equation", "change"), ("k", "rate"):
            if (first in entry) == (second in entry):
                raise RtdsimError(
                    f"it has both {quoted(first)} and {quoted(second)}"
                    if first in entry
                    else f"it needs {quoted(first)} or {quoted(second)}",
                    "Give exactly one of them.",
                )
        names, equation = self._parameters, None
        if "change" in entry:
            row = expect_mapping(entry["change"], "'change'", "{A: -1, B: 2}", line)
            known = names | set(self.species)
            change = {check_species(name, self.species): parse(value, known) for name, value in row.items()}
            if used := sorted(name for each in change.values() for name in each.names - names):
                raise RtdsimError(
                    f"a coefficient depends on species {quoted(used[0])}", "Move that into 'rate'."
                )
        else:
            equation = parse_equation(expect_text(entry["equation"], "'equation'", line), self.species)
            nets = {n: equation.products.get(n, 0) - equation.reactants.get(n, 0) for n in self.species}
            change = {number: parse(net, names) for number, net in enumerate(nets.values()) if net}
        if not change:
            raise RtdsimError("it changes no species", "Check its two sides.")
        if ("k_reverse" in entry) != ("k" in entry and bool(equation and equation.reversible)):
            hint = "Give 'k' and 'k_reverse' with <=>, or else one 'rate' for the net."
            if "k_reverse" not in entry:
                raise RtdsimError("its arrow is <=>, but it has no 'k_reverse'", hint)
            raise RtdsimError("'k_reverse' goes with 'k' and the arrow <=>", hint)
        if "rate" in entry:
            terms = [("rate", parse(entry["rate"], names | set(self.species)), dict[str, float]())]
        elif equation is None:
            raise RtdsimError(
                "'k' needs an 'equation', which tells the reactants", "With 'change', give a 'rate'."
            )
        else:
            sides = zip(("k", "k_reverse"), equation[:2])
            terms = [
                (key, parse(entry[key], names | set(self.species)), side)
                for key, side in sides
                if key in entry
            ]
        return Reaction(
            subject, line, change, terms, self._zones(entry["zones"]) if "zones" in entry else None
        )

    def _zones(self, written: Any) -> list[int]:
        zones = list(map(self._topology.find, written if isinstance(written, list) else [written]))
        inner, types = self._topology.inner, self._topology.types
        zones = [
            each
            for zone in zones
            for each in [
                n for n in inner.get(self._topology.names[zone], ()) if types[n] not in _HOLDING_NOTHING
            ]
            or [zone]
        ]
        if not zones:
            raise RtdsimError("its 'zones' are empty", "Name some, or leave 'zones' out to mean all.")
        for zone in zones:
            if (kind := self._topology.types[zone]) in _HOLDING_NOTHING:
                name = quoted(self._topology.names[zone])
                raise RtdsimError(f"{kind} {name} holds no fluid to react", "Name a zone that has a volume.")
        return zones

    def _read_output(self, name: str, written: Any, line: int) -> Output:
        with concerning(f"output {quoted(name)}", line):
            if not name.isidentifier():
                raise RtdsimError("its name must be one word", "Use letters, digits and _.")
            curves, text = dict[str, tuple[int, int]](), str(written)[: limits.EXPRESSION_CHARACTERS + 1]
            done = len(text)
            for dot in reversed(list(re.finditer(r"\.([^\W\d]\w*)", text))):
                before, index = text[: dot.start()], self._topology.index
                starts = [m.start() for m in re.finditer(r"(?<![\w.])\w", before)]
                if dot.start() >= done:  # it is part of a longer name
                    continue
                if own := [each for each in starts if text[each : dot.end()] in self._parameters]:
                    done = own[0]
                    continue
                if (start := next((each for each in starts if before[each:] in index), None)) is not None:
                    curves[key := f"_curve{len(curves)}"] = (
                        index[before[start:]],
                        check_species(dot[1], self.species),
                    )
                    text, done = f"{text[:start]}{key}{text[dot.end() :]}", start
                elif word := re.search(r"[^\W\d]\w*$", before) if dot[1] in self.species else None:
                    raise RtdsimError(f"unknown zone {quoted(word[0])}", suggestion(word[0], index))
            if bare := parse(text, self._parameters | {*curves, *self.species}).names & set(self.species):
                raise RtdsimError(f"{quoted(min(bare))} needs its zone", f"Write it like drain.{min(bare)}.")
            return Output(parse(text, self._parameters | set(curves)), curves, line)

    def find(self, written: object) -> tuple[int, int]:
        """The zone and the species in `drain.C`. The species may be left out if there is only one."""
        zone, dot, name = str(written).strip().rpartition(".")
        if str(written).strip() in self._topology.index or not dot:
            if len(self.species) > 1:
                hint = f"Write it like {written}.{self.species[0]}."
                raise RtdsimError(f"{quoted(written)} does not say which species", hint)
            return self._topology.find(written), 0
        return self._topology.find(zone), check_species(name, self.species)


def _has_a_unit(expression: Expression) -> bool:
    return any(getattr(step, "written", None) for step in expression.steps)


def _unit(written: Any) -> Unit | None:
    if str(written).strip() in ("", "1", "-"):
        return Unit("", 1.0, NONE)
    try:
        return parse_unit(written)
    except RtdsimError:
        return Unit(str(written).strip()[:40], 1.0, NONE)
