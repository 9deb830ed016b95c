"""Models of fibres and of the sheet, and models of quality that are fitted to a mill's data."""

from typing import TYPE_CHECKING

from flowsheet_lib.support.exports import on_first_use

if TYPE_CHECKING:
    from flowsheet_lib.quality.deposition import handsheet
    from flowsheet_lib.quality.fibre_classes import FibreRules, classify_fibres
    from flowsheet_lib.quality.regression import fit_quality
    from flowsheet_lib.quality.sheet_laws import fit_sheet_laws

__all__ = ["FibreRules", "classify_fibres", "fit_quality", "fit_sheet_laws", "handsheet"]
__getattr__ = on_first_use(
    __name__,
    {
        "FibreRules": "fibre_classes",
        "classify_fibres": "fibre_classes",
        "fit_quality": "regression",
        "fit_sheet_laws": "sheet_laws",
        "handsheet": "deposition",
    },
)
