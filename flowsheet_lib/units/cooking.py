"""Kraft cooking and oxygen delignification."""

from pyomo.environ import exp

from flowsheet_lib.model.stream import Contents, Flow
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties import liquor
from flowsheet_lib.properties.dimensions import amount
from flowsheet_lib.properties.smooth import power
from flowsheet_lib.support.pyomo_types import Expr
from flowsheet_lib.units.boiling import condense, heats_below_dew_point
from flowsheet_lib.units.washing import displaced, wash

LIGNIN_PER_KAPPA = 0.0015  # of the pulp's mass
LOWEST_KAPPA, HIGHEST_KAPPA = 15, 60
COOKED = ("fibre", "dissolved", "lignin", "NaOH", "spent_alkali")


def _dissolving(wood: Expr, lignin: Expr, alkali: Expr) -> dict[str, Expr]:
    return {"fibre": -wood, "lignin": lignin, "dissolved": wood - lignin, "NaOH": -alkali, "spent_alkali": alkali}


class Digester(Unit):
    """A continuous kraft digester, with heaters and a wash zone. Specify `alkali_charge` or the white liquor's flow, and the
    blow's consistency. It draws the steam that it needs.

    Wood is `fibre`, and dissolves as `lignin` and other `dissolved` matter. The NaOH that it takes up becomes `spent_alkali`.
    Alkali is effective alkali, as NaOH on dry wood. The H-factor is Vroom's. The forms for kappa and yield are assumed, to be
    calibrated: their defaults are for a softwood, and leave out sulphidity. The wash zone displaces solutes and heat as a Washer does.
    The pulp takes none of the chips' qualities: give any but kappa by its name, as to a feed.

        h_factor = cooking_time in hours × exp(43.2 − 16115 K / temperature)
        kappa = rated_kappa × (rated_h_factor / h_factor) ^ h_exponent × (rated_charge / alkali_charge) ^ alkali_exponent
        yield = rated_yield + yield_per_kappa × (kappa − rated_kappa)
        lignin dissolved = (wood_lignin − 0.15 % × kappa × yield) × wood
        alkali spent = alkali_demand × wood dissolved
        (1 − heat_loss) × duty = the heat that takes chips and liquor to temperature

    - Inlets: chips, white_liquor, wash_liquor, steam. Outlets: blow, extraction, condensate.
    - Expects: `alkali_charge` or `white_liquor_volume_flow` or `white_liquor_mass_flow`.
    - Expects: `blow_consistency`.
    - Defaults: `temperature` 168 °C; `cooking_time` 2 h; `rated_kappa` 30.0; `rated_h_factor` 1600.0; `h_exponent` 0.7;
      `rated_charge` 19.5 %; `alkali_exponent` 2.0; `rated_yield` 47.5 %; `yield_per_kappa` 0.15 %; `wood_lignin` 27.5
      %; `alkali_demand` 0.3 t/t; `heat_loss` 3 %; `rated_wash_ratio` 1.35 t/t; `displacement_ratio` 90 %.
    """

    EXPECTS = (("alkali_charge", "white_liquor_volume_flow", "white_liquor_mass_flow"), ("blow_consistency",))
    RENEWS_SOLIDS = True

    def define(self) -> None:
        self.needs(*COOKED)
        chips, cooking = self.inlet("chips"), self.inlet("white_liquor")
        shower, steam = self.inlet("wash_liquor"), self.inlet("steam", "steam")
        blow, extraction = self.outlet("blow"), self.outlet("extraction", carries=self.stock.solutes)
        _, duty = condense(self, steam)
        temperature = self.variable("temperature", "°C", default="168 °C", bounds=(373, 473))
        charged = chips + cooking
        self.report("liquor_to_wood", charged.liquor_flow, "t/t", per=chips["fibre"])
        made = self._cook(chips["fibre"], charged["NaOH"], temperature)

        flows = {name: charged[name] + made.get(name, 0) for name in self.stock.components}
        cooked = Flow(self.stock, [Contents(flows)])
        lost = self.share("heat_loss", "3 %") * duty
        self.equation(
            "heating", liquor.enthalpy_flow(self.stock, flows, temperature) == charged.enthalpy_flow + duty - lost
        )
        heats_below_dew_point(self, steam, temperature, "cook")
        self.report(
            "residual_alkali",
            flows["NaOH"],
            "g/L",
            per=liquor.volume_flow(self.stock, {name: flows[name] for name in self.stock.liquid}, amount("25 °C")),
        )
        self.limit("alkali", flows["NaOH"], "t/h", "spends {} more alkali than it is given", chips)

        self.report("dilution_factor", shower.liquor_flow - blow.liquor_flow, "t/t", per=blow.dry_flow)
        remaining = 1 - displaced(self, cooked, shower, blow, "90 %")
        wash(self, cooked, shower, blow, remaining)
        self.equation(
            "cooling", blow.temperature == shower.temperature + remaining * (temperature - shower.temperature)
        )
        self.balance(-lost, made, mixed=False)
        self.limit(
            "extraction",
            temperature - extraction.temperature,
            "K",
            "has its extraction {} hotter than its cook",
            extraction,
        )

    def _cook(self, wood: Expr, alkali: Expr, temperature: Expr) -> dict[str, Expr]:
        def constant(name: str, default: float) -> Expr:
            return self.variable(name, "", default=default)

        hours = self.variable("cooking_time", "h", default="2 h") / amount("1 h")
        h_factor = self.report("h_factor", hours * exp(43.2 - amount("16115 K") / temperature), "")
        charge = self.variable("alkali_charge", "%", 0.19, (0.01, 1))
        self.equation("charging", alkali == charge * wood)
        rated, kappa = constant("rated_kappa", 30.0), self.variable("kappa", "", 30.0)
        by_heat = power(constant("rated_h_factor", 1600.0) / h_factor, constant("h_exponent", 0.7))
        by_alkali = power(self.share("rated_charge", "19.5 %") / charge, constant("alkali_exponent", 2.0))
        self.equation("delignification", kappa == rated * by_heat * by_alkali)
        self.gives("kappa", kappa)
        kept = self.report(
            "yield",
            self.share("rated_yield", "47.5 %") + self.share("yield_per_kappa", "0.15 %") * (kappa - rated),
            "%",
        )
        freed = self.share("wood_lignin", "27.5 %") - LIGNIN_PER_KAPPA * kappa * kept
        self.limit("kappa", freed, "%", "leaves more lignin in its pulp than the wood had, by {} of the wood")
        for margin, edge in ((kappa - LOWEST_KAPPA, "below 15"), (HIGHEST_KAPPA - kappa, "above 60")):
            self.limit("kappa", margin, "", f"has a kappa number {{}} {edge}, beyond its correlations", physical=False)
        dissolved = (1 - kept) * wood
        return _dissolving(
            dissolved, freed * wood, self.variable("alkali_demand", "t/t", default="0.3 t/t") * dissolved
        )


class OxygenStage(Unit):
    """Takes lignin from washed pulp with oxygen and alkali. Specify `alkali_charge` or the alkali's flow. It draws the oxygen
    that it needs, and the steam that gives its `temperature`.

    If the flowsheet carries kappa, `feed_kappa` is the feed's own, unless you specify it or `follows` names a digester
    or a stage to start from. Sulphide passes unchanged, and the heat of reaction is neglected.

        kappa = feed_kappa × (1 − delignification)
        lignin dissolved = 0.15 % × the fall in kappa × pulp = selectivity × all that dissolves
        alkali spent = alkali_demand × lignin dissolved
        oxygen = oxygen_demand × lignin dissolved, which joins the dissolved matter

    - Inlets: feed, alkali, oxygen, steam. Outlets: discharge.
    - Options: `follows=None`.
    - Expects: `alkali_charge` or `alkali_mass_flow` or `alkali_volume_flow`.
    - Defaults: `feed_kappa` 30.0; `delignification` 50 %; `selectivity` 70 %; `alkali_demand` 0.7 t/t; `oxygen_demand`
      0.8 t/t; `temperature` 95 °C.
    """

    EXPECTS = (("alkali_charge", "alkali_mass_flow", "alkali_volume_flow"),)

    def define(self, follows: str | None = None) -> None:
        self.needs(*COOKED)
        feed, alkali = self.inlet("feed"), self.inlet("alkali")
        oxygen = self.inlet("oxygen", "gas")
        steam, discharge = self.inlet("steam", "steam"), self.outlet("discharge")
        self.report("alkali_charge", alkali["NaOH"], "kg/t", per=feed.dry_flow)
        before = self.mill[f"{follows}.kappa"] if follows else self.feed_quality("kappa", "", 30.0)
        kappa = self.report("kappa", before * (1 - self.share("delignification", "50 %")), "")
        self.gives("kappa", kappa)
        lignin = LIGNIN_PER_KAPPA * (before - kappa) * feed["fibre"]
        dissolved = lignin / self.variable("selectivity", "%", default="70 %", bounds=(0.01, 1))
        made = _dissolving(dissolved, lignin, self.variable("alkali_demand", "t/t", default="0.7 t/t") * lignin)
        taken = self.variable("oxygen_demand", "t/t", default="0.8 t/t") * lignin
        self.equation(
            "heating", discharge.temperature == self.variable("temperature", "°C", default="95 °C", bounds=(280, 430))
        )
        self.equation("oxygen_balance", oxygen["dry_gas"] == taken)
        heats_below_dew_point(self, steam, discharge.temperature, "pulp")
        self.balance(made=made | {"dissolved": made["dissolved"] + taken, "dry_gas": -taken})
