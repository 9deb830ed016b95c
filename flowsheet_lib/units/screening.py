"""Units that sort suspended solids."""

from flowsheet_lib.model.stream import Flow
from flowsheet_lib.model.unit import Unit
from flowsheet_lib.properties.dimensions import amount
from flowsheet_lib.support.errors import choose
from flowsheet_lib.support.pyomo_types import Expr


def power(base: Expr, exponent: Expr) -> Expr:
    """`base ** exponent`, with finite slopes at zero."""
    return (base**2 + 1e-18) ** (exponent / 2)


class Sorter(Unit):
    def ports(self, volume_reject_rate: str | None = None) -> tuple[Flow, Flow, Expr]:
        feed = self.inlet("feed")
        self.outlet("accept")
        reject = self.outlet("reject")
        self.report("mass_reject_rate", reject.dry_flow, "%", per=feed.dry_flow)
        self.balance()
        return feed, reject, self.share("volume_reject_rate", volume_reject_rate, start=0.2)

    def lengths(self) -> dict[str, Expr]:
        """Each suspended component's length, as a number of millimetres."""
        usual = {"fibre": "1.5 mm", "fines": "0.1 mm", "filler": "0.01 mm"}
        sizes = {j: self.variable(f"{j}_length", "mm", default=usual.get(j, "3.5 mm")) for j in self.stock.suspended}
        return {name: size / amount("1 mm") for name, size in sizes.items()}


def _at_most_one(share: Expr) -> Expr:
    return share / (1 + share**20) ** 0.05


class Screen(Sorter):
    """A pressure screen or knotter. Specify a reject rate, or the reject's flow or consistency.

    Rv, the `volume_reject_rate`, is the share of the liquor that is rejected. The share E of each suspended
    component that is rejected follows `model`. P is its `<component>_passage` (Valkama), L its `<component>_length`
    in mm, and q the accept's flow over the screen's `area`, in units of 100 L/m²s.

        ratio:            E = <component>_rejected
        plug_flow:        E = Rv ^ P
        mixed_flow:       E = Rv / (P − Rv P + Rv)
        dahlquist_holes:  E = 1.0785 L ^ 0.0741 Rv ^ 0.2821
        dahlquist_slots:  E = 0.9206 L ^ 0.055 Rv ^ 0.6427 / q ^ 0.3242

    The last two keep the form of Dahlquist's model, level off at one, and are fitted to his twelve tests of 1.4 mm
    holes and 0.4 mm slots, which they meet within 3.5 points. His hole tests cannot part q from Rv, and his slot tests
    have one length, so neither fit should be used far from them.
    """

    def define(self, model: str = "ratio") -> None:
        feed, reject, rate = self.ports()
        choose("screen model", model, ("ratio", "plug_flow", "mixed_flow", "dahlquist_holes", "dahlquist_slots"))
        if model == "ratio":
            shares = self.shares("rejected", {"fibre": "20 %", "fines": "12 %", "filler": "10 %"}, "80 %")
        elif model == "dahlquist_holes":
            shares = {
                j: _at_most_one(1.0785 * size**0.0741 * power(rate, 0.2821)) for j, size in self.lengths().items()
            }
        elif model == "dahlquist_slots":
            flux = (
                self.outlets["accept"].volume_flow / self.variable("area", "m2", default="1 m2") / amount("100 L/m2/s")
            )
            common = 0.9206 * power(rate, 0.6427) / power(flux, 0.3242)
            shares = {j: _at_most_one(common * size**0.055) for j, size in self.lengths().items()}
        else:
            passages = self.shares("passage", {"fibre": "70 %", "fines": "95 %", "filler": "100 %"}, "10 %")
            plug = model == "plug_flow"
            shares = {j: power(rate, p) if plug else rate / (p - rate * p + rate) for j, p in passages.items()}
        self.separate(feed, reject, shares, rate)


class Cleaner(Sorter):
    """A bank of hydrocyclones. Specify a reject rate, or the reject's flow or consistency.

    With the Screen's symbols, and Q the feed to each of the `cones` in units of 270 L/min:

        ratio:      E = <component>_rejected
        dahlquist:  E = Rv + 0.4198 Q ^ 1.289 L ^ (2/3) / (1 + L)

    The second is Dahlquist's form, levelled off at one and fitted to his eight tests, which it meets within 3.5 points.
    """

    def define(self, model: str = "ratio") -> None:
        feed, reject, rate = self.ports()
        if choose("cleaner model", model, ("ratio", "dahlquist")) == "ratio":
            shares = self.shares("rejected", {"fibre": "12 %", "fines": "9 %", "filler": "18 %"}, "45 %")
        else:
            swirl = 0.4198 * power(
                feed.volume_flow / self.variable("cones", "", default=20.0) / amount("270 L/min"), 1.289
            )
            shares = {
                j: _at_most_one(rate + swirl * size ** (2 / 3) / (1 + size)) for j, size in self.lengths().items()
            }
        self.separate(feed, reject, shares, rate)


class FlotationCell(Sorter):
    """The `reject` is the froth. Air is left out.

    reject = <component>_removal × feed, for suspended solids; volume_reject_rate × feed, for water and solutes
    """

    def define(self) -> None:
        feed, froth, rate = self.ports("4 %")
        self.separate(
            feed, froth, self.shares("removal", {"fibre": "3 %", "fines": "12 %", "filler": "30 %"}, "80 %"), rate
        )
