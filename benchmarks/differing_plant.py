"""A simulated plant that differs from a bundled mill's flowsheet, in each of the ways that a real one may."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cases.case import Case, flowsheet_of
from flowsheet_lib import Flowsheet, SolveError
from flowsheet_lib.model.quantity import SIGMAS_IN_TOLERANCE, Specification
from flowsheet_lib.units import Mixer, Splitter

TAPS = 12  # stock lines that have a pipe in and a pipe out, which the flowsheet lacks
SMALLEST_LINE = 0.01  # of the largest
STRAY_FLOW = (0.02, 0.05)  # of the line's flow
STRAY_TEMPERATURE = "20 °C"
CONSTANT_ERROR = (0.1, 0.3)  # of its value. For a share above a half, of the rest
ASSUMPTION_ERROR = (2, 3)  # tolerances
OFF_DESIGN = (0.3, 0.5)  # of the design rate
BIAS = (5, 15)  # sigmas
MOST_DRAWS = 50  # a plant that has no solution is drawn again


@dataclass(frozen=True)
class Trial:
    """`readings` are by tag, and `truth` has the plant's own value of each wanted quantity, in SI."""

    readings: pd.Series
    truth: pd.Series


def with_taps(mill: Flowsheet, random: np.random.Generator) -> dict[str, float]:
    """Cuts a mixer and a splitter into some stock lines, both shut. Returns each line's design flow."""
    design = mill.simulate()
    inside = [name for name, a, b in mill.connections() if a and b and mill.piping.find(name).flow.kind == "stock"]
    flows = pd.Series(design.values([f"{name}.mass_flow" for name in inside]), inside)
    lines = flows[flows > SMALLEST_LINE * flows.max()].sample(TAPS, random_state=random)
    for at, name in enumerate(lines.index):
        stream = mill.disconnect(name)
        with mill.section("", stream.flow.stock):
            warmth = {"temperature": STRAY_TEMPERATURE} if mill.stock.heat else {}
            water = mill.feed(f"stray_{at}", carries=[], mass_flow=0.0, **warmth)
            mixer = mill.add(f"tap_in_{at}", Mixer, feed=[stream, water])
            outlets = [f"overflow_{at}", f"{name}.return"]
            mill.add(f"tap_out_{at}", Splitter, feed=mixer.discharge, outlets=outlets, **{f"overflow_{at}_share": 0.0})
            mill.product(f"overflow_{at}")
    return lines.to_dict()


class DifferingPlant:
    """In every trial the assumed values scatter by their sigmas, and so do the readings."""

    def __init__(self, name: str, tag_list: str | None, sigmas: Callable[[pd.Series], pd.Series], seed: int) -> None:
        """`sigmas` gives the stated sigma of each of some readings."""
        self.case, self.sigmas = Case(name, tag_list=tag_list), sigmas
        self.mill, self.random = flowsheet_of(self.case), np.random.default_rng(seed)
        own = list(self.mill.specifications.values())
        self.lines = with_taps(self.mill, self.random)
        assert self.case.cost_model
        self.assumed = [each for each in own if each.role == "assumed"]
        self.constants = [each for each in own if each.role == "constant" and each.variable.value not in (0, 1)]
        self.rates = [each for each in own if each.role == "free" and each.name.endswith("_flow")]

    def trial(self, condition: str, wanted: list[str]) -> Trial:
        for _ in range(MOST_DRAWS):
            with self.mill.unchanged():
                self._change_plant(condition)
                try:
                    state = self.mill.simulate()
                except SolveError:
                    continue
            exact = self.case.readings_at(state)
            readings = exact + self.sigmas(exact) * self._errors(condition, len(exact))
            return Trial(readings, pd.Series(state.values(wanted), wanted))
        raise SolveError(f"No plant with {condition} could be solved.")

    def _signed(self, between: tuple[float, float], count: int | None = None) -> np.ndarray:
        return self.random.uniform(*between, count) * self.random.choice([-1, 1], count)

    def _a_tenth(self, specifications: list[Specification]) -> list[Specification]:
        count = len(specifications)
        return [specifications[at] for at in self.random.choice(count, round(count / 10), replace=False)]

    def _change_plant(self, condition: str) -> None:
        errors = {each: each.sigma * self.random.normal() for each in self.assumed}
        tap = self.random.integers(TAPS)
        if condition == "wrong assumptions":
            for each in self._a_tenth(self.assumed):
                errors[each] = each.sigma * SIGMAS_IN_TOLERANCE * self._signed(ASSUMPTION_ERROR)
        elif condition == "wrong constants":
            errors |= {each: _size_of(each) * self._signed(CONSTANT_ERROR) for each in self._a_tenth(self.constants)}
        elif condition == "off design":
            change = self._signed(OFF_DESIGN)
            errors |= {each: each.variable.value * change for each in self.rates}
        elif condition == "inflow":
            flow = list(self.lines.values())[tap] * self.random.uniform(*STRAY_FLOW)
            errors[self.mill.specified(f"stray_{tap}.mass_flow")] = flow
        elif condition == "overflow":
            errors[self.mill.specified(f"tap_out_{tap}.overflow_{tap}_share")] = self.random.uniform(*STRAY_FLOW)
        for each, error in errors.items():
            stated = each.variable.value
            highest = 1.0 if each.quantity.unit == "%" else np.inf
            each.variable.set_value(float(np.clip(stated + error, min(stated / 20, stated), highest)), True)

    def _errors(self, condition: str, count: int) -> np.ndarray:
        """In stated sigmas."""
        errors = self.random.normal(size=count) * {"sigmas too small": 3, "sigmas too large": 1 / 3}.get(condition, 1)
        if condition == "a fifth biased":
            biased = self.random.choice(count, round(count / 5), replace=False)
            errors[biased] += self._signed(BIAS, len(biased))
        return errors


def _size_of(constant: Specification) -> float:
    shown, value = constant.quantity.measure, constant.variable.value
    return min(value, 1 - value) if shown.name == "%" else value - shown.offset
