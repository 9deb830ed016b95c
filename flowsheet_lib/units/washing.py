"""Units that take liquor out of stock."""

from flowsheet_lib.model.stream import Flow
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties.dimensions import amount
from flowsheet_lib.support.errors import choose
from flowsheet_lib.support.pyomo_types import Expr


class Thickener(Unit):
    """A decker or any other thickener. Specify the mat's consistency.

    mat = <component>_retention × feed, for suspended solids
    mat = liquor_share × feed, for water and solutes
    """

    RETENTION = {"fibre": "99.5 %", "fines": "85 %", "filler": "60 %"}

    def define(self) -> None:
        feed, mat = self.inlet("feed"), self.outlet("mat")
        self.outlet("filtrate")
        self.separate(
            feed, mat, self.shares("retention", self.RETENTION, "100 %"), self.share("liquor_share", start=0.1)
        )
        self.balance(self.work(feed))

    def work(self, feed: Flow) -> Expr:
        return 0


class Washer(Unit):
    """Displaces the stock's liquor with shower liquor. Specify the mat's consistency.

    `model` is "displacement" or "norden". With x0, x1, y1 and y2 the solute concentrations of the stock, mat,
    filtrate and shower, and r the ratio of shower liquor to mat liquor:

        dilution_factor × mat solids = shower liquor − mat liquor
        displacement:  x0 − x1 = displacement_ratio × (x0 − y2)
        norden:        (y1 − y2)(r − 1) = (x1 − y2)(r ^ norden_efficiency − 1)
    """

    def define(self, model: str = "displacement") -> None:
        stock, shower = self.inlet("stock"), self.inlet("shower")
        mat, filtrate = self.outlet("mat"), self.outlet("filtrate")
        for name, retention in self.shares("retention", {}, "100 %").items():
            self.equation(f"{name}_retained", mat[name] == retention * (stock[name] + shower[name]))
        self.report("dilution_factor", shower.liquor_flow - mat.liquor_flow, "t/t", per=mat.dry_flow)
        trace = amount("1e-9 kg/s")  # keeps a concentration defined when its stream stops
        if choose("washer model", model, ("displacement", "norden")) == "displacement":
            before, remaining = stock, 1 - self.share("displacement_ratio", "80 %")
        else:
            before, stages = filtrate, self.variable("norden_efficiency", "", default=3.0, bounds=(0.1, 15))
            w = self.share("mat_liquor_share")
            self.equation("liquor_ratio", w * (mat.liquor_flow + shower.liquor_flow + trace) == mat.liquor_flow + trace)
            # (r - 1) / (r^E - 1), with r = (1 - w) / w, in a form that stays smooth where r = 1.
            gap, limit = (1 - w) ** stages - w**stages, 2 ** (stages - 1) / stages
            remaining = w ** (stages - 1) * ((1 - 2 * w) * gap + 1e-16 * limit) / (gap**2 + 1e-16)
        for name in self.stock.solutes:
            strong, weak = (self.variable(f"{name}_{side}", "%", 0.01, (None, None)) for side in ("strong", "weak"))
            self.equation(f"{name}_strength", strong * (before.liquor_flow + trace) == before[name])
            self.equation(f"{name}_in_shower", weak * (shower.liquor_flow + trace) == shower[name] + trace * strong)
            self.equation(f"{name}_washing", mat[name] == mat.liquor_flow * (weak + remaining * (strong - weak)))
        self.balance()


class ScrewPress(Thickener):
    """A Thickener with a motor, whose load becomes heat.

    motor_load = specific_energy × dry feed
    """

    RETENTION = {"fibre": "99.5 %", "fines": "90 %", "filler": "70 %"}
    ENERGY = "20 kWh/t"

    def work(self, feed: Flow) -> Expr:
        return self.drive(feed.dry_flow, self.ENERGY)


class DiscFilter(Unit):
    """A thickener or save-all with two filtrates. Specify the mat's consistency.

    mat = <component>_retention × feed, for suspended solids; liquor_share × feed, for water and solutes
    cloudy = cloudy_solids_share × the filtrate's solids, and cloudy_share × its liquor
    """

    def define(self) -> None:
        feed, mat, cloudy, clear = self.inlet("feed"), self.outlet("mat"), self.outlet("cloudy"), self.outlet("clear")
        retention = self.shares("retention", {"fibre": "99.7 %", "fines": "90 %", "filler": "70 %"}, "100 %")
        self.separate(feed, mat, retention, self.share("liquor_share", start=0.1))
        solids = dict.fromkeys(self.stock.suspended, self.share("cloudy_solids_share", "73 %"))
        self.separate(cloudy + clear, cloudy, solids, self.share("cloudy_share", "40 %"), "to_cloudy")
        self.balance()
