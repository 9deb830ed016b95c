"""A case's files, read and joined."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from cases.folder.mill import CaseMill
from cases.folder.settings import Settings
from cases.folder.tags import Tags, slopes_of
from costing.file import CostFile
from costing.model import CostModel
from flowsheet_lib.model.plant import Plant
from flowsheet_lib.support.mistakes import located
from reconcile.estimation.measurement import Measurement
from reconcile.reconciler import Reconciler


@dataclass(frozen=True)
class CaseModel:
    """What a step needs of a case in order to solve something. The `reconciler` is on the mill with its costs."""

    settings: Settings
    mill: CaseMill
    tags: Tags
    cost_model: CostModel | None
    reconciler: Reconciler

    @property
    def measurements(self) -> list[Measurement]:
        return self.reconciler.measurements

    @property
    def slopes(self) -> dict[str, str]:
        return slopes_of(self.tags)

    @property
    def cost_file(self) -> CostFile | None:
        return self.cost_model.file if self.cost_model else None

    def operating(self, mode: str) -> AbstractContextManager[None]:
        return in_mode(self.mill, self.settings, mode)


def in_mode(mill: Plant, settings: Settings, mode: str) -> AbstractContextManager[None]:
    return mill.operating(settings.closed_in(mode), settings.released_in(mode)) if mode else nullcontext()


def reconciler_of(mill: Plant, settings: Settings, measurements: Sequence[Measurement]) -> Reconciler:
    stated = settings.reconciliation
    correlations = {(first, second): value for first, second, value in stated.correlations}
    with located(settings.place("reconciliation", "correlations")):
        return Reconciler(mill, measurements, correlations, alpha=stated.alpha, time_limit=stated.time_limit)
