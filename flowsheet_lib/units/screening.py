"""Units that sort suspended solids."""

from collections.abc import Mapping

from pyomo.environ import exp, tanh

from flowsheet_lib.model.stream import Flow
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties.dimensions import amount
from flowsheet_lib.properties.smooth import positive, power
from flowsheet_lib.support.errors import choose
from flowsheet_lib.support.pyomo_types import Expr

COLLOID = 0.1  # mm, assumed. Particles much shorter than this follow the liquor through any screen
TESTED_FLUX, TESTED_LOAD = (0.5, 2.0), (1.0, 500 / 270)  # Dahlquist's, in units of 100 L/m²s and of 270 L/min
ROUNDED_TESTS = 1e-4
CERTAIN = 100  # a settling term levels off here, before its exponential can overflow
LEAST_RATIO = 1e-6
COARSE_REJECTS = {"freeness": 2.0}  # assumed
GRITS = ("sand", "grit")
LENGTHS = {"fibre": "1.5 mm", "fines": "0.1 mm", "filler": "0.01 mm"} | dict.fromkeys(GRITS, "0.3 mm")
PASSAGES = {"fibre": "70 %", "fines": "95 %", "filler": "100 %"}
WIDTHS = {"filler": "0.01 mm"} | dict.fromkeys(GRITS, "0.3 mm")
DENSITIES = {"filler": "2600 kg/m3"} | dict.fromkeys(GRITS, "2650 kg/m3")


class Sorter(Unit):
    EXPECTS = (
        ("volume_reject_rate", "mass_reject_rate", "reject_consistency", "reject_volume_flow", "reject_mass_flow"),
    )

    KEEPS_STRENGTH = True
    REJECT_RATIOS: Mapping[str, float] = {}  # by quality, where the default is not 1

    def ports(self, volume_reject_rate: str | None = None) -> tuple[Flow, Flow, Expr]:
        feed = self.inlet("feed")
        self.outlet("accept")
        reject = self.outlet("reject")
        self.report("mass_reject_rate", reject.dry_flow, "%", per=feed.dry_flow)
        self.balance()
        for name in (name for name in self.mill.qualities if name != "filler_brightness"):
            usual, key = self.REJECT_RATIOS.get(name, 1.0), f"{name}_reject_ratio"
            self.quality_effects.reject_ratios[name] = self.variable(key, "", default=usual, bounds=(LEAST_RATIO, None))
        return feed, reject, self.share("volume_reject_rate", volume_reject_rate, start=0.2)

    def sizes(self, what: str, usual: Mapping[str, str], otherwise: str) -> dict[str, Expr]:
        """A size of each suspended component, as a number of millimetres."""
        sizes = {j: self.variable(f"{j}_{what}", "mm", default=usual.get(j, otherwise)) for j in self.stock.suspended}
        return {name: size / amount("1 mm") for name, size in sizes.items()}

    def within(self, load: Expr, tested: tuple[float, float], feed: Flow, size: str) -> Expr:
        """The load, held within the range of the tests. If the `size` is being solved for, it needs a slope and is not held."""
        (low, high), held = tested, self.given.get(size, "") is not None
        outcome = f"and sorts as it would at their edge. Give its {size}" if held else "so its fit is extrapolated"
        for margin, side in ((load / low - 1, "below"), (1 - load / high, "above")):
            breach = f"is loaded {{}} {side} Dahlquist's tests, {outcome}"
            self.limit("load", margin + ROUNDED_TESTS, "%", breach, feed, physical=False)
        if not held:
            return power(load, 1)
        return low + positive(load - low, ROUNDED_TESTS * low) - positive(load - high, ROUNDED_TESTS * low)


class Screen(Sorter):
    """A pressure screen or knotter. Specify a reject rate, or the reject's flow or consistency.

    Rv, the `volume_reject_rate`, is the share of the liquor that is rejected. The share E of each suspended
    component that is rejected follows `model`. P is its `<component>_passage` (Valkama), L its `<component>_length`
    in mm, and q the accept's flow over the screen's `area`, in units of 100 L/m²s.

        ratio:            E = <component>_rejected
        plug_flow:        E = Rv ^ P
        mixed_flow:       E = Rv / (P − Rv P + Rv)
        dahlquist_holes:  E = Rv ^ exp(−h),  h = (1.237 + 0.339 L) L² / (L² + 0.01)
        dahlquist_slots:  E = Rv ^ exp(−0.2114 h / q ^ 1.022)

    The last two are plug flow, fitted to Dahlquist's twelve tests of 1.4 mm holes and 0.4 mm slots, which they meet within
    1.5 points. His shortest fibres were 0.25 mm, and the last factor of h assumes that much smaller particles follow the
    liquor. Slots take their dependence on length from the holes. Outside his fluxes, 50 to 200 L/m²s, they sort as at the
    nearest, and simulation says so.

    Each quality has a `<quality>_reject_ratio`, as in a Cleaner or a FlotationCell. It is 2 for a screen's freeness, and
    otherwise 1.

    - Inlets: feed. Outlets: accept, reject.
    - Options: `model='ratio'`.
    - Expects: `volume_reject_rate` or `mass_reject_rate` or `reject_consistency` or `reject_volume_flow` or
      `reject_mass_flow`.
    - Defaults: `fibre_rejected` 20 %; `fines_rejected` 12 %; `filler_rejected` 10 %.
    """

    REJECT_RATIOS = COARSE_REJECTS

    def define(self, model: str = "ratio") -> None:
        feed, reject, rate = self.ports()
        choose("screen model", model, ("ratio", "plug_flow", "mixed_flow", "dahlquist_holes", "dahlquist_slots"))
        if model == "ratio":
            shares = self.shares("rejected", {"fibre": "20 %", "fines": "12 %", "filler": "10 %"}, "80 %")
        elif model.startswith("dahlquist"):
            opening = 1.0
            if model == "dahlquist_slots":
                flux = (
                    self.outlets["accept"].volume_flow
                    / self.variable("area", "m2", default="1 m2")
                    / amount("100 L/m2/s")
                )
                opening = 0.2114 / self.within(flux, TESTED_FLUX, feed, "area") ** 1.022
            lengths = self.sizes("length", LENGTHS, "3.5 mm")
            hindrances = {j: (1.237 + 0.339 * size) * size**2 / (size**2 + COLLOID**2) for j, size in lengths.items()}
            shares = {j: power(rate, exp(-opening * hindrance)) for j, hindrance in hindrances.items()}
        else:
            passages = self.shares("passage", PASSAGES, "10 %")
            plug = model == "plug_flow"
            shares = {j: power(rate, p) if plug else rate / (p - rate * p + rate) for j, p in passages.items()}
        self.separate(feed, reject, shares, rate)


class Cleaner(Sorter):
    """A bank of hydrocyclones. Specify a reject rate, or the reject's flow or consistency.

    With the Screen's symbols, W a `<component>_width` in mm, ρ its `<component>_density` in kg/m³, and Q the feed to
    each of the `cones` in units of 270 L/min:

        ratio:      E = <component>_rejected
        dahlquist:  E / (1 − E) = exp(s) Rv / (1 − Rv),  s = 292.8 Q ^ 0.592 (W² L) ^ (2/3) (1 + W) / (1 + L) × (ρ − 1000) / 500

    s is Dahlquist's settling term, fitted to his eight tests of fibres, which it meets within 3.5 points. Those fibres are
    assumed to be 0.03 mm wide and of 1,500 kg/m³, as is any component but filler, sand and grit. What is lighter than water
    goes to the accept. Outside his loads, 270 to 500 L/min, it sorts as at the nearest, and simulation says so.

    - Inlets: feed. Outlets: accept, reject.
    - Options: `model='ratio'`.
    - Expects: `volume_reject_rate` or `mass_reject_rate` or `reject_consistency` or `reject_volume_flow` or
      `reject_mass_flow`.
    - Defaults: `fibre_rejected` 12 %; `fines_rejected` 9 %; `filler_rejected` 18 %.
    """

    def define(self, model: str = "ratio") -> None:
        feed, reject, rate = self.ports()
        if choose("cleaner model", model, ("ratio", "dahlquist")) == "ratio":
            shares = self.shares("rejected", {"fibre": "12 %", "fines": "9 %", "filler": "18 %"}, "45 %")
        else:
            load = feed.volume_flow / self.variable("cones", "", default=20.0) / amount("270 L/min")
            swirl = 292.8 * self.within(load, TESTED_LOAD, feed, "cones") ** 0.592
            lengths, widths, shares = (
                self.sizes("length", LENGTHS, "3.5 mm"),
                self.sizes("width", WIDTHS, "0.03 mm"),
                {},
            )
            for j, length in lengths.items():
                density = self.variable(f"{j}_density", "kg/m3", default=DENSITIES.get(j, "1500 kg/m3"))
                size = power(widths[j] ** 2 * length, 2 / 3) * (1 + widths[j]) / (1 + length)
                settling = swirl * size * (density / amount("500 kg/m3") - 2)
                shares[j] = rate / (rate + (1 - rate) * exp(-CERTAIN * tanh(settling / CERTAIN)))
        self.separate(feed, reject, shares, rate)


class FlotationCell(Sorter):
    """The `reject` is the froth. Air is left out.

    reject = <component>_removal × feed, for suspended solids; volume_reject_rate × feed, for water and solutes

    - Inlets: feed. Outlets: accept, reject.
    - Expects: `volume_reject_rate` or `mass_reject_rate` or `reject_consistency` or `reject_volume_flow` or
      `reject_mass_flow`.
    - Defaults: `volume_reject_rate` 4 %; `fibre_removal` 3 %; `fines_removal` 12 %; `filler_removal` 30 %.
    """

    def define(self) -> None:
        feed, froth, rate = self.ports("4 %")
        self.separate(
            feed, froth, self.shares("removal", {"fibre": "3 %", "fines": "12 %", "filler": "30 %"}, "80 %"), rate
        )
