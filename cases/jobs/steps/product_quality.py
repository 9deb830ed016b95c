"""The qualities of what the mill sells, so that no study spoils them unseen."""

import pandas as pd
from pyomo.core.expr.visitor import identify_variables

from costing.file import CostFile
from flowsheet_lib.flowsheet import Flowsheet
from flowsheet_lib.simulation.results import Simulation
from flowsheet_lib.support.rounding import rounded

SAME_QUALITY = 0.01  # of its value


def product_qualities(mill: Flowsheet, costs: CostFile | None) -> list[str]:
    """The names of those that have a value, on each stream that a product's flow is made of."""
    if not (mill.qualities and costs):
        return []
    flows = [product.flow if isinstance(product.flow, list) else [product.flow] for product in costs.products.values()]
    named = [name for each in flows for name in each if isinstance(name, str) and not name[:1].isdigit()]
    sold = {id(variable) for name in named for variable in identify_variables(mill[name])}
    streams = [stream for stream in mill.piping.streams() if sold & set(map(id, stream.flow.variables()))]
    names = [f"{stream.name}.{key}" for stream in streams for key in stream.flow.qualities()]
    return [name for name in names if not name.endswith(".filler_brightness") and mill.has_value(name)]


def qualities_at(mill: Flowsheet, names: list[str], state: Simulation) -> pd.Series:
    """In their own units, by name and unit."""
    named = [(name, mill.quantity(name).unit) for name in names]
    return pd.Series({pair: state.value(*pair) for pair in named}, dtype=float).dropna()


def unpriced_quality(place: str, scenario: str, before: pd.Series, after: pd.Series) -> list[str]:
    """Remarks on the qualities that a scenario moves."""
    return [
        f"{place}: {scenario} moves {name} from {rounded(old, old / 100)} to {rounded(new, old / 100)}{f' {unit}' * bool(unit)}. "
        "Unless a cost or a price follows it, that counts for nothing: hold it, or cost it."
        for (name, unit), old in before.items()
        if abs((new := after.get((name, unit), old)) - old) > SAME_QUALITY * abs(old)
    ]
