"""The table of every stream's flows."""

import numpy as np
import pandas as pd

from flowsheet_lib.model.plant import Plant
from flowsheet_lib.support.measures import measure

UNITS = {"mass_flow": "kg/s", "dry_flow": "kg/s", "consistency": "%", "temperature": "°C"}


class StreamColumns:
    """`quantities` is what to read from the model, and `table` lays their values out by stream."""

    def __init__(self, plant: Plant, with_qualities: bool = False) -> None:
        qualities = plant.stream_qualities() if with_qualities else {}
        known = {name: own | qualities.get(name, {}) for name, own in plant.stream_quantities().items()}
        self.units = UNITS | {key: quantity.unit or "" for own in qualities.values() for key, quantity in own.items()}
        self.streams = list(known)
        self.quantities = [quantity for own in known.values() for quantity in own.values()]
        places = {pair: at for at, pair in enumerate((name, key) for name, own in known.items() for key in own)}
        keys = [key for key in self.units if key.endswith("_flow") or any(key in own for own in known.values())]
        # Where each stream's quantity lies among `quantities`, or -1 if it has none.
        self.places = {key: np.array([places.get((name, key), -1) for name in known], dtype=int) for key in keys}

    def table(self, values: np.ndarray, sigmas: np.ndarray, estimated: np.ndarray | None = None) -> pd.DataFrame:
        """From values and sigmas in SI, which are NaN where unobservable, and perhaps the `estimated` part of each."""
        columns = {}
        for key, places in self.places.items():
            shown = measure(self.units[key])
            columns[key] = shown.from_si(np.r_[values, np.nan][places])
            columns[f"{key}_sigma"] = np.r_[sigmas, np.nan][places] / shown.factor
        for key in ("mass_flow", "dry_flow") if estimated is not None else ():
            columns[f"estimated_{key}"] = np.r_[estimated, np.nan][self.places[key]]
        return pd.DataFrame(columns, pd.Index(self.streams, name="stream"))
