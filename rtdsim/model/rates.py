"""A model's reactions with its parameters' values: how fast each species changes, and the exact Jacobian.

Concentrations are in each species' own unit, and time in the model's.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import RtdsimError, concerning, quoted
from ..quantities.quantity import Quantity
from ..quantities.scales import Scales
from ..quantities.tape import ADD, MULTIPLY, POWER, SUBTRACT, Tape, Value
from ..quantities.units import NONE, TIME, Dimension, Unit, combine, describe
from .chemistry import Chemistry, Reaction


class Rates:
    """The tape's inputs are the species, and then the `drivers`: the parameters that change in time."""

    def __init__(
        self,
        chemistry: Chemistry,
        units: list[Unit],
        values: Mapping[str, Quantity],
        changing: frozenset[str],
        scales: Scales,
        zones: int,
    ) -> None:
        self.reactions, self._chemistry, self._units, self._scales = (
            chemistry.reactions,
            chemistry,
            units,
            scales,
        )
        used = frozenset().union(*(term.names for each in self.reactions for _, term, _ in each.terms))
        self.drivers, self.count = sorted(used & changing), len(units)
        self.tape = tape = Tape(self.count + len(self.drivers), self.count)
        names: dict[str, Value | Quantity] = dict(dict(values))
        names |= {
            name: tape.apply(MULTIPLY, n, float(units[n].factor)) for n, name in enumerate(chemistry.species)
        }
        names |= {name: self.count + n for n, name in enumerate(self.drivers)}
        self.change = np.zeros((len(self.reactions), self.count))  # for each unit of a rate in SI units
        self.active = np.ones((zones, len(self.reactions)), bool)
        self.has_bare_times, rates = False, []
        for number, reaction in enumerate(self.reactions):
            with concerning(reaction.subject, reaction.line):
                self.change[number] = self._coefficients(reaction, values)
                rates.append(self._recorded(reaction, names))
            if reaction.zones is not None:
                self.active[:, number] = np.isin(np.arange(zones), reaction.zones)
        self.registers, self.for_rates = [tape.register(rate) for rate in rates], len(tape.operations)
        self.has_roots = any(
            code == POWER and 0 < tape.constants.get(b, 1) < 1 for code, _, b, _ in tape.operations
        )
        slopes = [
            (n, species, slope)
            for n, rate in enumerate(rates)
            for species, slope in tape.slopes(rate).items()
        ]
        # Rows of the reaction, the species, and the register with the one's derivative by the other.
        self.slopes = np.array([(n, species, tape.register(s)) for n, species, s in slopes], int).reshape(
            -1, 3
        )
        self.nonlinear, self.needs = np.zeros(len(rates), bool), np.zeros(self.change.shape, bool)
        for number, species, slope in slopes:
            self.nonlinear[number] |= min(tape.uses(slope), default=self.count) < self.count
            self.needs[number, species] = True
        self._speeds = tape.player(self.registers, self.for_rates)
        self._slopes = tape.player(self.slopes[:, 2].tolist())

    def _recorded(self, reaction: Reaction, names: Mapping[str, Value | Quantity]) -> Value:
        tape = self.tape
        total: Value = 0.0
        for key, expression, orders in reaction.terms:
            term = tape.record(expression, names)
            if isinstance(term, float) and not (np.isfinite(term) and (term >= 0 or key == "rate")):
                raise RtdsimError(
                    f"its {key} is {'negative' if term < 0 else 'not finite'}",
                    "Make it a number from zero up.",
                )
            for name, order in orders.items():
                term = tape.apply(MULTIPLY, term, tape.apply(POWER, names[name], order))  # type: ignore[arg-type]
            total = tape.apply(SUBTRACT if key == "k_reverse" else ADD, total, term)
        return total

    def _coefficients(self, reaction: Reaction, values: Mapping[str, Quantity]) -> Array:
        """Once the dimensions of its rates are found to fit each species that it changes."""
        units, time, row = self._units, self._scales.time, np.zeros(self.count)
        # Values of one element, so that a zero below a line raises no error here.
        sample = {
            name: q._replace(value=np.ones(1) * q.value) if name in self.drivers else q
            for name, q in values.items()
        }
        sample |= {n: Quantity(np.ones(1), u.dimension, (u,)) for n, u in zip(self._chemistry.species, units)}
        for species, expression in reaction.change.items():
            coefficient, per = expression.evaluate(values), time.factor
            wanted = combine(combine(units[species].dimension, coefficient.dimension, -1), time.dimension, -1)
            for key, term, orders in reaction.terms:
                own, fitting = term.evaluate(sample), wanted
                for name, order in orders.items():
                    fitting = combine(fitting, sample[name].dimension, -order)
                if (
                    self._scales.plain
                    and time.text
                    and own.dimension == combine(fitting, TIME)
                    and len(reaction.terms) == 1
                ):
                    per, self.has_bare_times = 1.0, True
                elif own.dimension != fitting and not own.is_plain_zero and not coefficient.is_plain_zero:
                    raise self._misfit(reaction, key, own.dimension, fitting, species)
            row[species] = coefficient.value * per / units[species].factor
        return row

    def _misfit(
        self, reaction: Reaction, key: str, own: Dimension, fitting: Dimension, species: int
    ) -> RtdsimError:
        name, unit, time = self._chemistry.species[species], self._units[species].text, self._scales.time.text
        hint = f"{name} is in {unit}" if unit else f"{name} has no unit"
        hint += f", and time in {time}." if time else ", and the model has no time unit."
        if len({self._units[each].dimension for each in reaction.change}) > 1:
            hint += (
                " Its species have different kinds of unit, so use 'change', with units in the coefficients."
            )
        elif own != NONE and not (unit and time):
            hint += " Give the species and the flows units, or the rate none."
        else:
            hint += " Give it a unit that fits."
        return RtdsimError(
            f"its {key} is {describe(own)}, but must be {describe(fitting)} to change {name}", hint
        )

    def speeds(self, levels: Array, drivers: Array) -> Array:
        """By place and reaction, for concentrations by place and species. `drivers` has its own along axis
        0."""
        return self._speeds(levels.T, drivers).T

    def __call__(self, levels: Array, drivers: Array, active: Array | None) -> Array:
        """By place and species. `active` marks the reactions, perhaps by place; None stands for all."""
        speeds = self.speeds(levels, drivers)
        return (speeds if active is None else np.where(active, speeds, 0)).dot(self.change)

    def jacobian(self, levels: Array, drivers: Array, active: Array) -> Array:
        """By place, changing species and species. A slope with no finite value, as of a root at 0, counts as
        0."""
        slopes = np.zeros((len(levels), *self.change.shape))
        slopes[:, self.slopes[:, 0], self.slopes[:, 1]] = self._slopes(levels.T, drivers).T
        return self.change.T @ np.where(np.isfinite(slopes) & active[..., None], slopes, 0)

    def fault(self, levels: Array, drivers: Array, active: Array, zone: str, when: str) -> RtdsimError:
        """For one place, at which the solver cannot go on."""
        with np.errstate(all="ignore"):
            speeds = np.where(active, self.speeds(levels[None], drivers)[0], 0)
        sizes = np.nan_to_num(abs(speeds) * abs(self.change).max(1), nan=np.inf, posinf=np.inf)
        reaction = self.reactions[number := int(sizes.argmax())]
        names = [
            (self._chemistry.species[s], self._units[s].show(levels[s], 3))
            for s in np.flatnonzero(self.needs[number])
        ]
        state = ", ".join(f"{name} = {value}" for name, value in names[:6])
        where = f"in zone {quoted(zone)}{when}{state and ', with '}{state}"
        if np.isfinite(speeds[number]) or abs(levels).max() > 1e30:
            hint = "Add what limits it, such as a reactant that is used up; check its signs; or end sooner."
            return RtdsimError(f"{reaction.subject} runs away {where}", hint, reaction.line)
        hint = (
            "Look for a division by zero, or the logarithm of a species that is absent; add a small constant."
        )
        return RtdsimError(f"the rate of {reaction.subject} cannot be evaluated {where}", hint, reaction.line)

    @cached_property
    def invariants(self) -> Array:
        """Rows of weights on the species, whose sums no reaction changes. Each has a 1 that no other row
        shares."""
        rows = self.change / (abs(self.change).max(1, keepdims=True, initial=0) + 1e-300)
        pivots: list[int] = []
        for column in reversed(range(self.count)):  # products first, which gives A + C rather than B - A
            rest = abs(rows[len(pivots) :, column])
            if rest.max(initial=0) > 1e-11:
                top, best = len(pivots), len(pivots) + int(rest.argmax())
                rows[[top, best]] = rows[[best, top]]
                pivot = rows[top] / rows[top, column]
                rows -= np.outer(rows[:, column], pivot)
                rows[top] = pivot
                pivots.append(column)
        free = [column for column in range(self.count) if column not in pivots]
        found = np.eye(self.count)[free]
        found[:, pivots] = -rows[: len(pivots), free].T
        return found * (abs(found) > 1e-13)


def gone_negative(species: str, zone: str, time: str) -> str:
    where = f"in zone {quoted(zone)} from about time {time}"
    return f"{species} is negative {where}; a rate should stop when what it uses runs out"
