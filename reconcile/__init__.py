"""From a historian's readings to a balance that closes, with its uncertainty."""

from typing import TYPE_CHECKING

from flowsheet_lib.exports import on_first_use

if TYPE_CHECKING:
    from reconcile.measurement import Measurement
    from reconcile.reconciler import Reconciler
    from reconcile.tracking import sensor_limits, track_biases
    from reconcile.signals.history import read_history
    from reconcile.signals.steady import steady_periods, summarise_periods
    from reconcile.signals.cleaning import clean, Shutdown
    from reconcile.signals.regimes import find_regimes
    from reconcile.signals.stream import SteadyStream

__all__ = ['Measurement', 'Reconciler', 'Shutdown', 'SteadyStream', 'clean', 'find_regimes', 'read_history', 'sensor_limits', 'steady_periods', 'summarise_periods', 'track_biases']
__getattr__ = on_first_use(__name__, {'Measurement': 'measurement', 'Reconciler': 'reconciler', 'sensor_limits': 'tracking', 'track_biases': 'tracking', 'read_history': 'signals.history', 'steady_periods': 'signals.steady', 'summarise_periods': 'signals.steady', 'clean': 'signals.cleaning', 'Shutdown': 'signals.cleaning', 'find_regimes': 'signals.regimes', 'SteadyStream': 'signals.stream'})
