"""Units that sort suspended solids."""

from typing import Any

from flowsheet_lib.errors import choose
from flowsheet_lib.stream import Flow
from flowsheet_lib.unit import Unit


def power(base: Any, exponent: Any) -> Any:
    """`base ** exponent`, with finite slopes at zero."""
    return (base**2 + 1e-18) ** (exponent / 2)


class Sorter(Unit):
    def ports(self, volume_reject_rate: str | None = None) -> tuple[Flow, Flow, Any]:
        feed = self.inlet("feed")
        self.outlet("accept")
        reject = self.outlet("reject")
        self.report("mass_reject_rate", reject.dry_flow, "%", per=feed.dry_flow)
        self.balance()
        return feed, reject, self.share("volume_reject_rate", volume_reject_rate, start=0.2)


class Screen(Sorter):
    """A pressure screen or knotter. Specify a reject rate, or the reject's flow or consistency.

    Rv, the `volume_reject_rate`, is the share of the liquor that is rejected. The share E of each suspended
    component that is rejected follows `model`, with P its `<component>_passage` (Valkama):

        ratio:       E = <component>_rejected
        plug_flow:   E = Rv ^ P
        mixed_flow:  E = Rv / (P − Rv P + Rv)
    """

    def define(self, model: str = "ratio") -> None:
        feed, reject, rate = self.ports()
        if choose("screen model", model, ("ratio", "plug_flow", "mixed_flow")) == "ratio":
            shares = self.shares("rejected", {"fibre": "20 %", "fines": "12 %", "filler": "10 %"}, "80 %")
        else:
            passages = self.shares("passage", {"fibre": "70 %", "fines": "95 %", "filler": "100 %"}, "10 %")
            plug = model == "plug_flow"
            shares = {j: power(rate, p) if plug else rate / (p - rate * p + rate) for j, p in passages.items()}
        self.separate(feed, reject, shares, rate)
