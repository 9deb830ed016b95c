"""What the meters say went in and did not come out, in tonnes.

Units that an unmetered stream joins can only be balanced together, so each balance is drawn around the smallest group
whose streams in and out are all metered. The reconciled flows close it, so its imbalance is the sum of the
adjustments around it, and any leak taken out inside.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from flowsheet_lib.model.plant import Plant
from flowsheet_lib.support.errors import listing

COLUMNS = ["month", "around", "basis", "meters", "hours", "throughput", "imbalance", "sigma", "explained", "unexplained", "gross", "conflict_hours"]  # fmt: skip
CONFLICT = 3.0  # sigmas
EMPTY = 1e-6  # of the largest stream: one that never carries more needs no meter
STOPPED = 0.05  # of a meter's mean. Below it, flow over reading is the ratio of two zeros
TONNES_PER_HOUR = 3.6  # in one kg/s


@dataclass(frozen=True)
class Adjusted:
    """A row for each balanced interval, in SI. The first four have a column for each tag, the others for each stream.

    `leaks` has a column for each unit: its leak, less its inflow.
    """

    adjustments: pd.DataFrame
    reconciled: pd.DataFrame
    sigmas: pd.DataFrame  # the instruments' own
    noise: pd.DataFrame
    mass_flows: pd.DataFrame
    dry_flows: pd.DataFrame
    leaks: pd.DataFrame


def imbalances(
    plant: Plant, quantities: Mapping[str, str], adjusted: Adjusted, intervals: pd.DataFrame, blamed: Collection[str]
) -> pd.DataFrame:
    """By month, group of units and `basis` ("mass" or "dry"). `quantities` has each tag's, and `blamed` the named tags.

    `imbalance` is in less out less what the tanks kept, and `explained` the part that the blamed meters and the leaks
    account for. `gross` adds up the rest with no regard to sign, and `conflict_hours` is the time in which that was
    beyond the meters' errors.
    """
    intervals, rows = intervals.loc[adjusted.adjustments.index], []
    for basis, flows in (("mass", adjusted.mass_flows), ("dry", adjusted.dry_flows)):
        effects = _effects(plant, quantities, adjusted, basis)
        carrying = flows.columns[~(flows.abs().max() <= EMPTY * flows.max().max())] if flows.notna().any().any() else []
        for units, signs in _envelopes(plant, effects.keys(), carrying):
            gains = pd.concat([sign * effects[stream] for stream, sign in signs.items()], axis=1)
            parts = gains * adjusted.adjustments[gains.columns]
            leaks = adjusted.leaks.reindex(columns=units).sum(axis=1) * (basis == "mass")
            rates = pd.DataFrame(
                {
                    "throughput": flows[[stream for stream, sign in signs.items() if sign > 0]].sum(axis=1),
                    "imbalance": parts.sum(axis=1) + leaks,
                    "explained": parts[[tag for tag in parts if tag in blamed]].sum(axis=1) + leaks,
                }
            )
            rates["gross"] = (rates["imbalance"] - rates["explained"]).abs()
            errors = gains * adjusted.sigmas[gains.columns]
            variances = (errors**2 + (gains * adjusted.noise[gains.columns].fillna(0)) ** 2).sum(axis=1)
            in_conflict = rates["gross"] > CONFLICT * np.sqrt(variances)
            whole = pd.concat([effects[stream].notna().any(axis=1) for stream in signs], axis=1).all(axis=1)
            for month, hours in intervals.loc[whole].groupby("month")["hours"]:
                tonnes = TONNES_PER_HOUR * rates.loc[hours.index].mul(hours, axis=0)
                sigma = TONNES_PER_HOUR * np.linalg.norm(errors.mul(hours, axis=0).sum())
                names = month, listing(units, 4), basis, "; ".join(gains.columns), hours.sum()
                figures = {"sigma": sigma, "conflict_hours": hours[in_conflict].sum()}
                rows.append(dict(zip(COLUMNS, names, strict=False)) | tonnes.sum().to_dict() | figures)
    table = pd.DataFrame(rows, columns=COLUMNS)
    return table.assign(unexplained=table["imbalance"] - table["explained"])


def _effects(plant: Plant, quantities: Mapping[str, str], adjusted: Adjusted, basis: str) -> dict[str, pd.DataFrame]:
    """For each metered stream, the kg/s of it that one unit of each of its tags stands for. NaN where it is not read."""
    kinds: dict[str, dict[str, list[str]]] = {}
    for tag, name in quantities.items():
        if (stream := plant.stream_of(name)) and adjusted.adjustments[tag].notna().any():
            key = "mass_flow" if name == stream else name.rpartition(".")[2]
            kind = {"volume_flow": "mass_flow", "flow": "mass_flow", "moisture": "consistency"}.get(key, key)
            kinds.setdefault(stream, {}).setdefault(kind, []).append(tag)

    def shared(tags: list[str], per_unit: pd.DataFrame) -> pd.DataFrame:
        read = adjusted.adjustments[tags].notna()
        return per_unit.where(read).div(read.sum(axis=1), axis=0)

    def proportional(tags: list[str], flows: pd.Series) -> pd.DataFrame:
        reconciled = adjusted.reconciled[tags]
        ratios = reconciled.where(reconciled > STOPPED * reconciled.mean()).rdiv(flows, axis=0)
        return shared(tags, ratios.fillna(ratios.median()))

    found = {}
    for stream, own in kinds.items():
        mass, dry = adjusted.mass_flows[stream], adjusted.dry_flows[stream]
        if basis == "mass" and "mass_flow" in own:
            found[stream] = proportional(own["mass_flow"], mass)
        elif basis == "dry" and "dry_flow" in own:
            found[stream] = proportional(own["dry_flow"], dry)
        elif basis == "dry" and {"mass_flow", "consistency"} <= own.keys():
            signs = {tag: -1 if quantities[tag].endswith("moisture") else 1 for tag in own["consistency"]}
            by_share = pd.DataFrame({tag: sign * mass for tag, sign in signs.items()})
            found[stream] = proportional(own["mass_flow"], dry).join(shared(own["consistency"], by_share))
    return found


def _envelopes(
    plant: Plant, metered: Collection[str], carrying: Collection[str]
) -> list[tuple[list[str], dict[str, int]]]:
    """Each group's units, and its streams with 1 for in and -1 for out."""
    connections = [each for each in plant.connections() if each[0] in carrying]
    groups = DisjointSet(["", *plant.work_centres()])
    for stream, source, target in connections:
        if stream not in metered:
            groups.merge(source, target)
    found = []
    for members in (members for members in groups.subsets() if "" not in members):
        signs = {stream: (target in members) - (source in members) for stream, source, target in connections}
        if signs := {stream: sign for stream, sign in signs.items() if sign}:
            found.append(([unit for unit in plant.work_centres() if unit in members], signs))
    return found
