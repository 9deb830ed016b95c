"""From a historian's readings to a balance that closes, with its uncertainty."""

from typing import TYPE_CHECKING

from flowsheet_lib.exports import on_first_use

if TYPE_CHECKING:
    from reconcile.measurement import Measurement
    from reconcile.reconciler import Reconciler
    from reconcile.tracking import sensor_limits, track_biases
    from reconcile.signals.history import read_history

__all__ = ['Measurement', 'Reconciler', 'read_history', 'sensor_limits', 'track_biases']
__getattr__ = on_first_use(__name__, {'Measurement': 'measurement', 'Reconciler': 'reconciler', 'sensor_limits': 'tracking', 'track_biases': 'tracking', 'read_history': 'signals.history'})
