"""Units that take liquor out of stock."""

from flowsheet_lib.model.stream import Flow
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties.dimensions import amount
from flowsheet_lib.properties.smooth import lesser, power
from flowsheet_lib.support.errors import choose
from flowsheet_lib.support.pyomo_types import Expr

_TRACE = amount("1e-9 kg/s")  # keeps a concentration defined when its stream stops


class Thickener(Unit):
    """A decker or any other thickener. Specify the mat's consistency. With `clear=True` the mat keeps every solid.

    mat = <component>_retention × feed, for suspended solids
    mat = liquor_share × feed, for water and solutes

    - Inlets: feed. Outlets: mat, filtrate.
    - Options: `clear=False`.
    - Expects: `mat_consistency` or `mat_moisture`.
    - Defaults: `fibre_retention` 99.5 %; `fines_retention` 85 %; `filler_retention` 60 %.
    """

    EXPECTS = (("mat_consistency", "mat_moisture"),)

    RETENTION = {"fibre": "99.5 %", "fines": "85 %", "filler": "60 %"}
    KEEPS_STRENGTH = True

    def define(self, clear: bool = False) -> None:
        feed, mat = self.inlet("feed"), self.outlet("mat")
        self.outlet("filtrate", carries=self.stock.solutes if clear else None)
        retention = {} if clear else self.shares("retention", self.RETENTION, "100 %")
        liquor = self.share("liquor_share", start=0.1)
        for name in self.stock.liquid if clear else self.stock.components:
            self.equation(f"{name}_split", mat[name] == retention.get(name, liquor) * feed[name])
        self.balance(self.work(feed))

    def work(self, feed: Flow) -> Expr:
        return 0


def displaced(unit: Unit, stock: Flow, shower: Flow, mat: Flow, rating: str) -> Expr:
    """The share of the mat's liquor that came from the shower. `rating` is the default displacement ratio."""
    rated = unit.variable("rated_wash_ratio", "t/t", default="1.35 t/t", bounds=(0.01, None))
    ratio = (shower.liquor_flow + _TRACE) / (mat.liquor_flow + _TRACE)
    by_rating = 1 - power(1 - unit.share("displacement_ratio", rating), ratio / rated)
    share = unit.report("displacement", lesser(by_rating, ratio), "%")
    margin = stock.liquor_flow - (1 - share) * mat.liquor_flow
    unit.limit(
        "displacement", margin, "t/h", "leaves {} more of the stock's liquor in its mat than the stock brought", mat
    )
    return share


def wash(unit: Unit, before: Flow, shower: Flow, mat: Flow, remaining: Expr) -> None:
    """Each solute's concentration in the mat is the shower's, plus the `remaining` share of the gap to that `before`."""
    for name in unit.stock.solutes:
        strong, weak = (unit.variable(f"{name}_{side}", "%", 0.01, (None, None)) for side in ("strong", "weak"))
        unit.equation(f"{name}_strength", strong * (before.liquor_flow + _TRACE) == before[name])
        unit.equation(f"{name}_in_shower", weak * (shower.liquor_flow + _TRACE) == shower[name] + _TRACE * strong)
        unit.equation(f"{name}_washing", mat[name] == mat.liquor_flow * (weak + remaining * (strong - weak)))


class Washer(Unit):
    """Displaces the stock's liquor with shower liquor. Specify the mat's consistency.

    `model` is "displacement" or "norden". `displacement_ratio` is the washer's rating, which it reaches when r is its
    `rated_wash_ratio`: give the r at which you measured it. The default is a dilution factor of 2.5 at 12 % consistency. With
    x0, x1, y1 and y2 the solute concentrations of the stock, mat, filtrate and shower, and r the ratio of shower liquor to mat liquor:

        dilution_factor × mat solids = shower liquor − mat liquor
        displacement:  x0 − x1 = displacement × (x0 − y2)
                       displacement = 1 − (1 − displacement_ratio) ^ (r / rated_wash_ratio), and at most r
        norden:        (y1 − y2)(r − 1) = (x1 − y2)(r ^ norden_efficiency − 1)

    - Inlets: stock, shower. Outlets: mat, filtrate.
    - Options: `model='displacement'`.
    - Expects: `mat_consistency`.
    - Defaults: `fibre_retention` 100 %; `fines_retention` 100 %; `filler_retention` 100 %; `rated_wash_ratio` 1.35 t/t;
      `displacement_ratio` 80 %.
    """

    EXPECTS = (("mat_consistency",),)

    def define(self, model: str = "displacement") -> None:
        stock, shower = self.inlet("stock"), self.inlet("shower")
        mat, filtrate = self.outlet("mat"), self.outlet("filtrate")
        for name, retention in self.shares("retention", {}, "100 %").items():
            self.equation(f"{name}_retained", mat[name] == retention * (stock[name] + shower[name]))
        self.report("dilution_factor", shower.liquor_flow - mat.liquor_flow, "t/t", per=mat.dry_flow)
        if choose("washer model", model, ("displacement", "norden")) == "displacement":
            wash(self, stock, shower, mat, 1 - displaced(self, stock, shower, mat, "80 %"))
        else:
            stages = self.variable("norden_efficiency", "", default=3.0, bounds=(0.1, 15))
            w = self.share("mat_liquor_share")
            self.equation(
                "liquor_ratio", w * (mat.liquor_flow + shower.liquor_flow + _TRACE) == mat.liquor_flow + _TRACE
            )
            # (r - 1) / (r^E - 1), with r = (1 - w) / w, in a form that stays smooth where r = 1.
            gap, limit = (1 - w) ** stages - w**stages, 2 ** (stages - 1) / stages
            wash(
                self, filtrate, shower, mat, w ** (stages - 1) * ((1 - 2 * w) * gap + 1e-16 * limit) / (gap**2 + 1e-16)
            )
        self.balance()


class ScrewPress(Thickener):
    """A Thickener with a motor, whose load becomes heat.

    motor_load = specific_energy × dry feed

    - Inlets: feed. Outlets: mat, filtrate.
    - Options: `clear=False`.
    - Expects: `mat_consistency` or `mat_moisture`.
    - Defaults: `fibre_retention` 99.5 %; `fines_retention` 90 %; `filler_retention` 70 %; `specific_energy` 20 kWh/t.
    """

    RETENTION = {"fibre": "99.5 %", "fines": "90 %", "filler": "70 %"}
    ENERGY = "20 kWh/t"

    def work(self, feed: Flow) -> Expr:
        return self.drive(feed.dry_flow, self.ENERGY)


class DiscFilter(Unit):
    """A thickener or save-all with two filtrates. Specify the mat's consistency.

    mat = <component>_retention × feed, for suspended solids; liquor_share × feed, for water and solutes
    cloudy = cloudy_solids_share × the filtrate's solids, and cloudy_share × its liquor

    - Inlets: feed. Outlets: mat, cloudy, clear.
    - Expects: `mat_consistency`.
    - Defaults: `fibre_retention` 99.7 %; `fines_retention` 90 %; `filler_retention` 70 %; `cloudy_solids_share` 73 %;
      `cloudy_share` 40 %.
    """

    EXPECTS = (("mat_consistency",),)

    def define(self) -> None:
        feed, mat, cloudy, clear = self.inlet("feed"), self.outlet("mat"), self.outlet("cloudy"), self.outlet("clear")
        retention = self.shares("retention", {"fibre": "99.7 %", "fines": "90 %", "filler": "70 %"}, "100 %")
        self.separate(feed, mat, retention, self.share("liquor_share", start=0.1))
        solids = dict.fromkeys(self.stock.suspended, self.share("cloudy_solids_share", "73 %"))
        self.separate(cloudy + clear, cloudy, solids, self.share("cloudy_share", "40 %"), "to_cloudy")
        self.balance()
