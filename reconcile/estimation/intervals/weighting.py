"""Which flow meter a consistency or a temperature should be weighted by."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from flowsheet_lib.model.plant import Plant
from flowsheet_lib.solver.scaling import NEGLIGIBLE

FARTHEST = 1.5  # in the natural logarithm of flow: a meter on a stream more unlike than this says too little
ONE_UNIT = 0.05  # what it costs to pass one unit, so that the nearer of two like streams is chosen
SOME_SOLIDS = 1e-8  # kg/s


def weighting_meters(
    plant: Plant, design: pd.DataFrame, meters: Mapping[str, str], sensors: Mapping[str, str]
) -> dict[str, str]:
    """For each of the `sensors`, the one of the `meters` on its own stream, or else on the likest stream nearby.

    Both map tags to quantities. `design` has each stream's `mass_flow` and `dry_flow`. The search never passes a tank
    with a capacity, since its two sides run at their own rates.
    """
    place = {name: at for at, name in enumerate(design.index)}
    on_stream = {place[stream]: tag for tag, name in reversed([*meters.items()]) if (stream := plant.stream_of(name))}
    if not on_stream:
        return {}
    sizes = np.log(design.reindex(columns=["mass_flow", "dry_flow"]).fillna(0).to_numpy().clip(NEGLIGIBLE))
    sides: dict[str, tuple[list[int], list[int]]] = {}
    for name, source, target in plant.connections():
        sides.setdefault(target, ([], []))[0].append(place[name])
        sides.setdefault(source, ([], []))[1].append(place[name])
    costs, tanks = sparse.dok_array((len(place), len(place))), plant.holdups()
    for unit, (inlets, outlets) in sides.items():
        for inlet, outlet in ((a, b) for a in inlets for b in outlets if unit and unit not in tanks and a != b):
            mass, dry = np.abs(sizes[inlet] - sizes[outlet])
            costs[inlet, outlet] = ONE_UNIT + (min(mass, dry) if sizes[inlet, 1] > np.log(SOME_SOLIDS) else mass)
    *_, nearest = csgraph.dijkstra(
        costs.tocsr(), False, list(on_stream), return_predecessors=True, limit=FARTHEST, min_only=True
    )
    found = {}
    for tag, name in sensors.items():
        inlets = sides.get(plant.unit_of(name) or "?", ([], []))[0]
        own = place.get(plant.stream_of(name), max(inlets, key=lambda at: sizes[at, 0], default=None))
        if own is not None and nearest[own] >= 0:
            found[tag] = on_stream[nearest[own]]
    return found
