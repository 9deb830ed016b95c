"""Pumps."""

from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties.dimensions import amount
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.pyomo_types import Expr
from flowsheet_lib.units.hydraulics import weight_of


class Pump(Unit):
    """Moves stock. The heat of its losses is neglected.

        power × efficiency = pressure_rise × volume flow

    With `curve=True` the rise follows a parabola through the shut-off and rated points, scaled by the affinity laws,
    and the pump has a gauge `discharge_pressure` (Sánchez). `tank` names the tank whose level gives the suction head.
    `head_error` carries the uncertainty of the curve and the losses. With q = volume flow / rated_flow:

        head = shutoff_head × speed² − (shutoff_head − rated_head) × q²
        discharge head = head + static_head + tank_height × level − pipe_loss × q² + head_error

    - Inlets: feed. Outlets: discharge.
    - Options: `curve=False`, `tank=None`.
    - Defaults: `efficiency` 72 %; `pressure_rise` 300 kPa.
    """

    def define(self, curve: bool = False, tank: str | None = None) -> None:
        feed = self.inlet("feed")
        self.outlet("discharge")
        self.balance()
        efficiency = self.variable("efficiency", "%", default="72 %", bounds=(0.01, 1))
        if not curve:
            if tank is not None:
                raise InputError("`tank` is used only with curve=True.")
            rise = self.variable("pressure_rise", "ΔkPa", default="300 kPa")
        else:
            weight = weight_of(feed)
            shutoff, rated = (
                self.variable("shutoff_head", "m", default="45 m"),
                self.variable("rated_head", "m", default="33 m"),
            )
            load = feed.volume_flow / self.variable("rated_flow", "L/min", default="6000 L/min", bounds=(1e-7, None))
            head = shutoff * self.variable("speed", "%", default="90 %, free") ** 2 - (shutoff - rated) * load**2
            suction = self.variable("static_head", "m", default="1 m", bounds=(None, None))
            if tank is not None:
                suction += self.variable("tank_height", "m", default="10 m") * self.mill[f"{tank}.level"]
            losses = self.variable("pipe_loss", "m", default="2 m") * load**2
            error = self.variable("head_error", "m", default="0 ± 0.5 m", bounds=(None, None))
            rise = self.report("pressure_rise", weight * self.report("head", head, "m"), "ΔkPa")
            self.report("discharge_pressure", amount("0 kPag") + weight * (head + suction - losses + error), "kPag")
        self.report("power", rise * feed.volume_flow / efficiency, "kW")
        self._open_discharge = self.quantities["discharge_pressure"].expression if curve else amount("0 kPag") + rise
        self._has_own_suction = tank is not None

    def pressure_at(self, port: str) -> Expr:
        suction = None if self._has_own_suction else self.inlet_pressure("feed")
        boost = 0 if suction is None else suction - amount("0 kPag")
        return self.report("discharge_pressure", self._open_discharge + boost, "kPag")
