"""Dahlquist's screen, which clogs and is backflushed."""

from flowsheet_lib.properties.smooth import per_flow, positive, power
from flowsheet_lib.support.pyomo_types import Expr
from flowsheet_lib.units.hydraulics import density_of
from flowsheet_lib.units.pipework import RATED_DENSITY
from flowsheet_lib.units.screening import COARSE_REJECTS, PASSAGES, Sorter

OPEN_AT_REST = 0.3  # of the holes' area, with the rotor stopped
ROTOR_EXPONENT = 4.2  # fitted
UNHINDERED = ("fines", "filler")  # assumed to pass a clogged plate as they pass a clean one
PLUGGING = 2e-3  # the corner at which the plate plugs is rounded over this share of its area


class CloggingScreen(Sorter):
    """A pressure screen whose holes close as its rotor slows, as its reject thickens and as time passes (Dahlquist).

    The two times grow through a simulation. Setting `time_since_flush` to zero is a backflush, and `time_since_wash` a
    wash. The plate is a valve whose opening is the `open_share`. Fully open, it passes `rated_flow` of water at
    `rated_drop`. In a pressure-flow network the accept loses that drop, and the reject keeps the feed's pressure. With
    the Screen's symbols:

        rotor = 0.3 + 0.7 × rotor_speed
        clear = flush_time / (flush_time + time_since_flush) × wash_time / (wash_time + time_since_wash)
        thin = 1 − reject consistency / plugging_consistency
        open_share = rotor × clear × thin
        accept = open_share × admittance × √(density × pressure_drop)
        E = Rv ^ (P × open_share × rotor ^ 3.2), but Rv ^ P for fines and filler

    The last line is ours, and its power is fitted to his one figure for the rotor. The two time constants are assumed,
    as is the `largest_drop` that the plate bears.

    - Inlets: feed. Outlets: accept, reject.
    - Expects: `volume_reject_rate` or `mass_reject_rate` or `reject_consistency` or `reject_volume_flow` or
      `reject_mass_flow`.
    - Defaults: `rotor_speed` 100 %; `flush_time` 1 h; `time_since_flush` 0 min; `wash_time` 500 h; `time_since_wash` 0
      h; `plugging_consistency` 6 %; `rated_flow` 6000 L/min; `rated_drop` 20 kPa; `largest_drop` 150 kPa;
      `fibre_passage` 70 %; `fines_passage` 95 %; `filler_passage` 100 %.
    """

    REJECT_RATIOS = COARSE_REJECTS

    def define(self) -> None:
        feed, reject, rate = self.ports()
        rotor = OPEN_AT_REST + (1 - OPEN_AT_REST) * self.share("rotor_speed", "100 %")
        clear = self._still_clear("flush", "1 h", "min") * self._still_clear("wash", "500 h", "h")
        plugging = self.variable("plugging_consistency", "%", default="6 %", bounds=(0.001, 0.15))
        thin = 1 - per_flow(reject.dry_flow, reject.mass_flow) / plugging
        self.limit(
            "plugging", thin * plugging, "%", "is plugged, with its reject {} over its plugging consistency", feed
        )
        open_share = self.report("open_share", rotor * clear * positive(thin, PLUGGING), "%")

        rated = self.variable("rated_flow", "L/min", default="6000 L/min", bounds=(1e-7, None)) * RATED_DENSITY
        load = self.outlets["accept"].mass_flow / (open_share * rated)
        rated_drop = self.variable("rated_drop", "ΔkPa", default="20 kPa")
        drop = self.report("pressure_drop", rated_drop * load**2 * RATED_DENSITY / density_of(feed), "ΔkPa")
        margin = self.variable("largest_drop", "ΔkPa", default="150 kPa") - drop
        self.limit("pressure_drop", margin, "kPa", "needs more than its largest_drop to pass its accept", feed)

        hindrance = open_share * rotor ** (ROTOR_EXPONENT - 1)
        passages = self.shares("passage", PASSAGES, "10 %")
        shares = {j: power(rate, p if j in UNHINDERED else p * hindrance) for j, p in passages.items()}
        self.separate(feed, reject, shares, rate)

    def _still_clear(self, cleaning: str, half_clogged: str, unit: str) -> Expr:
        constant = self.variable(f"{cleaning}_time", "h", default=half_clogged, bounds=(1, None))
        elapsed = self.variable(f"time_since_{cleaning}", unit, default=f"0 {unit}")
        self.integrate(elapsed, 1)
        return constant / (constant + elapsed)

    def pressure_at(self, port: str) -> Expr | None:
        upstream = self.inlet_pressure("feed")
        if upstream is None or port == "reject":
            return upstream
        return upstream - self.quantities["pressure_drop"].expression
