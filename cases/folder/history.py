"""A case's exports, on the time grid that its settings and its tag list ask for."""

import pandas as pd

from cases.folder.settings import Settings
from cases.folder.tags import Tags
from flowsheet_lib.support.mistakes import located
from reconcile.history.exports import as_frame
from reconcile.history.samples import Samples


def history_of(samples: Samples, settings: Settings, tags: Tags) -> pd.DataFrame:
    if settings.periods.method == "rows":
        return as_frame(samples, None)
    context = [settings.regimes.grade or "", *(switch.tag for switch in settings.switches)]
    sampling = dict.fromkeys(context, "held") | {tag.name: tag.sampling for tag in tags.values() if tag.sampling}
    with located(settings.place("cleaning")):
        return as_frame(samples, settings.cleaning.step, sampling, settings.cleaning.max_gap)
