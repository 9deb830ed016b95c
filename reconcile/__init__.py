"""From a historian's readings to a balance that closes, with its uncertainty."""

from typing import TYPE_CHECKING

from flowsheet_lib.exports import on_first_use

if TYPE_CHECKING:
    from reconcile.measurement import Measurement
    from reconcile.reconciler import Reconciler

__all__ = ["Measurement", "Reconciler"]
__getattr__ = on_first_use(__name__, {"Measurement": "measurement", "Reconciler": "reconciler"})
