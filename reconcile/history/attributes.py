"""What a history carries beside its values."""

import pandas as pd


def without_attrs(history: pd.DataFrame) -> pd.DataFrame:
    """pandas copies the `attrs` whenever a column is taken, and a history's have entries for every tag."""
    bare = history.copy(deep=False)
    bare.attrs = {}
    return bare
