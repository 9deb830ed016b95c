"""Operating regimes: from the top down by rules, then from the bottom up by PCA and k-means."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import silhouette_samples

from flowsheet_lib.support.errors import InputError

MOST_CLUSTERS, CLEAR_SILHOUETTE = 6, 0.5
FEWEST_PERIODS = 3
MOST_COMPARED = 2000  # periods, since the silhouette compares every pair
UNKNOWN = "unknown"


@dataclass
class Regimes:
    """`table` has each regime's group, share of time and what sets it apart. `scores` places periods on two components."""

    labels: pd.Series
    table: pd.DataFrame
    centres: pd.DataFrame
    scores: pd.DataFrame
    scales: pd.DataFrame  # by group
    reach: pd.Series  # by regime: how far from its centre a period may lie

    def assign(self, values: pd.DataFrame, groups: pd.Series | None = None) -> pd.Series:
        """The known regime nearest to each new period, or "unknown" if none is near."""
        labels = pd.Series(UNKNOWN, values.index, name="regime")
        for period, row in values.reindex(columns=self.centres.columns).iterrows():
            group = "" if groups is None else groups[period]
            own = self.centres[self.table["group"] == group]
            if len(own) and row.notna().any():
                distances = (((own - row) / self.scales.loc[group]) ** 2).mean(axis=1) ** 0.5
                labels[period] = distances.idxmin() if distances.min() <= self.reach[distances.idxmin()] else UNKNOWN
        return labels


def find_regimes(
    values: pd.DataFrame,
    hours: pd.Series | None = None,
    groups: pd.Series | None = None,
    *,
    clusters: int | None = None,
    sigmas: pd.Series | None = None,
) -> Regimes:
    """Cluster periods into operating regimes.

    Regimes are named `<group>-<n>` in rising order of the first column that tells them apart, so the names do not
    depend on the order of the rows.

    Args:
        values: A row for each period, and a column for each tag.
        hours: Each period's length. By default they count alike.
        groups: Each period's grade or the like. Groups are clustered apart.
        clusters: In each group. By default the silhouette proposes a number.
        sigmas: By tag, in its unit. They keep a column that holds only noise from being magnified.

    Returns:
        Each period's regime under `labels`, a `table` of what sets them apart, and `assign` for new periods.

    Raises:
        InputError: No period has a value.

    Example:
        >>> find_regimes(pd.DataFrame({"FI1": [80, 81, 80, 100, 101, 100]})).table["periods"].to_dict()
        {'regime 1': 3, 'regime 2': 3}
    """
    values = values.dropna(axis=1, how="all")
    if values.empty:
        raise InputError("Regimes need at least one period with values.")
    hours = pd.Series(1.0, values.index) if hours is None else hours
    groups = pd.Series("", values.index) if groups is None else groups
    values = values.fillna(values.groupby(groups).transform("median")).fillna(values.median())
    floor = (0 if sigmas is None else 2 * sigmas.reindex(values.columns).fillna(0)) + 1e-9 * values.abs().max() + 1e-300
    scales = values.groupby(groups).std(ddof=0).clip(lower=floor, axis=1)
    labels, apart, reach = pd.Series("", values.index, name="regime"), {}, {}
    for group, part in values.groupby(groups):
        scaled = ((part - part.mean()) / scales.loc[group]).sort_values(list(part.columns))
        found = pd.Series(_cluster(scaled.to_numpy(), clusters), scaled.index)
        centres = scaled.groupby(found).mean()
        telling = centres.columns[int(np.argmax(centres.std(ddof=0) >= 0.5 * centres.std(ddof=0).max()))]
        for number, cluster in enumerate(centres.sort_values(telling).index, start=1):
            name, members = (
                f"{group}-{number}".removeprefix("-") if group else f"regime {number}",
                found.index[found == cluster],
            )
            labels[members] = name
            gaps = (part.loc[members].mean() / part.mean() - 1).replace([np.inf, -np.inf], np.nan)
            marked = centres.loc[cluster].abs().nlargest(3).loc[lambda sizes: sizes > 0.5].index
            apart[name] = group, ", ".join(f"{column} {gaps[column]:+.1%}" for column in marked)
            reach[name] = max(
                0.5, 2 * float((((scaled.loc[members] - centres.loc[cluster]) ** 2).mean(axis=1) ** 0.5).max())
            )
    table = pd.DataFrame(apart, index=["group", "set_apart_by"]).T.rename_axis("regime")
    table = table.assign(periods=labels.value_counts(), hours=hours.groupby(labels).sum())
    table["share"] = table["hours"] / table["hours"].sum()
    whole = ((values - values.mean()) / values.std(ddof=0).clip(lower=floor)).to_numpy()
    count = min(2, *whole.shape) if whole.any() and len(whole) > 1 else 0
    scores = np.c_[
        PCA(count, svd_solver="full").fit_transform(whole) if count else whole[:, :0], np.zeros((len(whole), 2 - count))
    ]
    centres = values.groupby(labels).mean().loc[table.index]
    return Regimes(
        labels, table, centres, pd.DataFrame(scores, values.index, ["first", "second"]), scales, pd.Series(reach)
    )


def _cluster(scaled: np.ndarray, clusters: int | None) -> np.ndarray:
    distinct = len(np.unique(scaled.round(9), axis=0))
    counts = (
        [min(clusters, distinct)] if clusters else list(range(2, min(MOST_CLUSTERS, len(scaled) // 3, distinct) + 1))
    )
    if not counts or counts == [1] or (not clusters and scaled.std(axis=0).max() < 0.6):
        return np.zeros(len(scaled), dtype=int)
    scores = PCA(0.95, svd_solver="full").fit_transform(scaled)
    options = [KMeans(count, n_init=10, random_state=0).fit_predict(scores) for count in counts]
    if clusters:
        return options[0]
    sample = np.random.default_rng(0).permutation(len(scores))[:MOST_COMPARED]
    silhouettes = [silhouette_samples(scores[sample], option[sample]) for option in options]
    fits = np.array([each.mean() for each in silhouettes])
    best = int(np.argmax(fits))
    if fits[best] < CLEAR_SILHOUETTE + 0.2 * (scores.shape[1] == 1):  # any cut of a single line looks fairly good
        return np.zeros(len(scaled), dtype=int)
    # A period or two are a regime of their own only if that fits better by more than its standard error.
    least = fits[best] - silhouettes[best].std() / np.sqrt(len(sample))
    while best and np.bincount(options[best]).min() < FEWEST_PERIODS and fits[best - 1] >= least:
        best -= 1
    return options[best]
