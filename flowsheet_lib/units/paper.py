"""The paper machine."""

from flowsheet_lib.model.assembly import Assembly
from flowsheet_lib.model.stream import Inlet
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.units.basic import Tank
from flowsheet_lib.units.drying import Dryer
from flowsheet_lib.units.refining import LatencyChest


class Former(Unit):
    """The headbox and the wire. Specify `headbox_consistency` or the dilution.

    headbox = stock + dilution
    web = <component>_retention × (headbox + shower), for suspended solids
    web = liquor_share × (headbox + shower), for water and solutes

    - Inlets: stock, dilution, shower. Outlets: web, white_water.
    - Expects: `headbox_consistency` or `dilution_mass_flow` or `dilution_volume_flow`.
    - Defaults: `dryness` 20 %; `fibre_retention` 98 %; `fines_retention` 78 %; `filler_retention` 55 %.
    """

    EXPECTS = (("headbox_consistency", "dilution_mass_flow", "dilution_volume_flow"),)

    def define(self) -> None:
        headbox = self.inlet("stock") + self.inlet("dilution", optional=True)
        feed, web = headbox + self.inlet("shower", optional=True), self.outlet("web")
        self.outlet("white_water")
        self.report("headbox_flow", headbox.volume_flow, "L/min")
        self.report("headbox_consistency", headbox.dry_flow, "%", per=headbox.mass_flow)
        self.report("dryness", web.dry_flow, "%", per=web.mass_flow, default="20 %")
        retention = self.shares("retention", {"fibre": "98 %", "fines": "78 %", "filler": "55 %"}, "100 %")
        self.report("retention", web.dry_flow, "%", per=headbox.dry_flow)
        self.separate(feed, web, retention, self.share("liquor_share", start=0.03))
        self.balance()


class Press(Unit):
    """Presses the web to `dryness`. The felt shower leaves with the pressate, and the sheet keeps the web's temperature.

    sheet = <component>_retention × web, for suspended solids; liquor_share × web, for water and solutes

    - Inlets: web, shower. Outlets: sheet, pressate.
    - Defaults: `dryness` 44 %; `fibre_retention` 100 %; `fines_retention` 99 %; `filler_retention` 98 %.
    """

    def define(self) -> None:
        web, sheet = self.inlet("web"), self.outlet("sheet")
        self.inlet("shower", optional=True)
        self.outlet("pressate")
        self.report("dryness", sheet.dry_flow, "%", per=sheet.mass_flow, default="44 %")
        retention = self.shares("retention", {"fines": "99 %", "filler": "98 %"}, "100 %")
        self.separate(web, sheet, retention, self.share("liquor_share", start=0.3))
        if self.stock.heat:
            self.equation("sheet_temperature", sheet.temperature == web.temperature)
        self.balance(mixed=False)


class Reel(Unit):
    """The reel and winder. Basis weight includes moisture.

    speed × width × basis_weight = sheet
    broke = broke_share × sheet

    - Inlets: sheet. Outlets: paper, broke.
    - Defaults: `broke_share` 6 %; `width` 8.5 m; `basis_weight` 45 g/m2.
    """

    def define(self) -> None:
        sheet = self.inlet("sheet")
        self.outlet("paper")
        self.separate(sheet, self.outlet("broke"), {}, self.share("broke_share", "6 %"))
        speed, width = self.variable("speed", "m/min", "1200 m/min"), self.variable("width", "m", default="8.5 m")
        self.equation(
            "winding", speed * width * self.variable("basis_weight", "g/m2", default="45 g/m2") == sheet.mass_flow
        )
        self.report("moisture", sheet["water"], "%", per=sheet.mass_flow)
        self.balance()


class BrokePulper(LatencyChest):
    """Slushes broke. It has the ports and equations of a LatencyChest.

    - Inlets: feed, dilution. Outlets: discharge.
    - Expects: `discharge_consistency` or `dilution_mass_flow` or `dilution_volume_flow`.
    - Defaults: `specific_energy` 35 kWh/t.
    """

    ENERGY = "35 kWh/t"


class PaperMachine(Assembly):
    """A `former` with its wire `silo`, a `press`, a `dryer` and a `reel`, from thin stock to paper.

    Inlets: stock, steam, and optionally wire_shower and press_shower. Outlets: paper, broke, white_water, pressate,
    condensate and exhaust. It draws the steam that it needs.

    - Needs: stock, steam. Outlets: dilution, excess, paper, broke, white_water, pressate, condensate, exhaust.
    - Options: `wire_shower=None`, `press_shower=None`.
    - Parts, which each take a dict: former, silo, press, dryer, reel.
    """

    def define(
        self, stock: Inlet, steam: Inlet, wire_shower: Inlet | None = None, press_shower: Inlet | None = None
    ) -> None:
        back, excess = self.local("dilution"), self.local("excess")
        former = self.add("former", Former, stock=stock, dilution=back, shower=wire_shower, headbox_consistency="0.8 %")
        silo = self.add("silo", Tank, feed=former.white_water, outlets=[back, excess])
        press = self.add("press", Press, web=former.web, shower=press_shower)
        dryer = self.add("dryer", Dryer, web=press.sheet, steam=steam)
        reel = self.add("reel", Reel, sheet=dryer.sheet, moisture="8 %")
        self.expose(paper=reel.paper, broke=reel.broke, white_water=silo.excess, pressate=press.pressate)
        self.expose(condensate=dryer.condensate, exhaust=dryer.exhaust)
