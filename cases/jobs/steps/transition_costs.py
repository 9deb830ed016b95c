"""What a grade change's lost tonnes are worth, from the slopes of the steady flowsheet's margin."""

from typing import NamedTuple

from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.studies.timed.grade_change import Transition
from flowsheet_lib.support.measures import is_flow
from flowsheet_lib.units.paper import Reel

KG_IN_TONNE = 1000


class TonneValues(NamedTuple):
    """The margin lost, in money a tonne, by a machine that sells all it makes.

    A tonne `not_made` loses its price and saves all its variable costs. One that is `off_spec` goes back as broke, so it
    saves the pulp, but has been dried for nothing and must be slushed.
    """

    not_made: float
    off_spec: float

    def cost_of(self, transition: Transition) -> float:
        return self.off_spec * transition.off_spec_tonnes + self.not_made * transition.slowed_tonnes


def tonne_values(mill: Flowsheet, product: str) -> TonneValues | None:
    """`mill` has its cost equations. None unless it has a margin, and a reel whose paper is the product."""
    stream = mill.stream_of(product)
    reels = [unit for unit in mill.units.values() if isinstance(unit, Reel) and unit.paper.name == stream]
    broke = mill.specification(f"{reels[0].name}.broke_share") if reels else None
    flows = {name: each.variable.value for name, each in mill.specifications.items() if is_flow(each.quantity.unit)}
    speeds = {
        f"{reel.name}.speed": each.variable.value
        for reel in reels
        if (each := mill.specification(f"{reel.name}.speed"))
    }
    if broke is None or "margin" not in mill.defined or not (sizes := flows | speeds):
        return None
    solved = mill.simulate()
    margin, made = (slopes for _, slopes in solved.sensitivities(["margin", product]).iterrows())
    pace = max(sizes, key=lambda name: made[name] * sizes[name])  # the specification that sets the production
    not_made = margin[pace] / made[pace]
    reeled = solved.value(product) / (1 - broke.variable.value)
    made_again = (not_made * made[broke.name] - margin[broke.name]) / reeled
    return TonneValues(float(KG_IN_TONNE * not_made), float(KG_IN_TONNE * (not_made + made_again)))
