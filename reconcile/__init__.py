"""From a historian's readings to a balance that closes, with its uncertainty."""

from typing import TYPE_CHECKING

from flowsheet_lib.support.exports import on_first_use

if TYPE_CHECKING:
    from reconcile.calibration.agreement import agreement
    from reconcile.calibration.fluctuation import fluctuation_sources
    from reconcile.calibration.parameters import calibrate
    from reconcile.calibration.soft_sensor import SoftSensor
    from reconcile.calibration.validation import validate
    from reconcile.dynamic.calibration import calibrate_over
    from reconcile.dynamic.reconciliation import reconcile_over
    from reconcile.estimation.measurement import Measurement
    from reconcile.history.exports import read_history
    from reconcile.placement.plan import Candidate, place_sensors
    from reconcile.reconciler import Reconciler
    from reconcile.signals.cleaning import Shutdown, clean
    from reconcile.signals.regimes import find_regimes
    from reconcile.signals.steady import steady_periods, summarise_periods
    from reconcile.signals.stream import SteadyStream
    from reconcile.tracking import diagnose_history, sensor_limits, track_biases

__all__ = [
    "Candidate",
    "Measurement",
    "Reconciler",
    "Shutdown",
    "SoftSensor",
    "SteadyStream",
    "agreement",
    "calibrate",
    "calibrate_over",
    "clean",
    "find_regimes",
    "fluctuation_sources",
    "place_sensors",
    "read_history",
    "reconcile_over",
    "sensor_limits",
    "steady_periods",
    "summarise_periods",
    "track_biases",
    "diagnose_history",
    "validate",
]
__getattr__ = on_first_use(
    __name__,
    {
        "Measurement": "estimation.measurement",
        "Reconciler": "reconciler",
        "sensor_limits": "tracking",
        "track_biases": "tracking",
        "diagnose_history": "tracking",
        "read_history": "history.exports",
        "steady_periods": "signals.steady",
        "summarise_periods": "signals.steady",
        "clean": "signals.cleaning",
        "Shutdown": "signals.cleaning",
        "find_regimes": "signals.regimes",
        "SteadyStream": "signals.stream",
        "Candidate": "placement.plan",
        "place_sensors": "placement.plan",
        "calibrate": "calibration.parameters",
        "calibrate_over": "dynamic.calibration",
        "reconcile_over": "dynamic.reconciliation",
        "validate": "calibration.validation",
        "agreement": "calibration.agreement",
        "SoftSensor": "calibration.soft_sensor",
        "fluctuation_sources": "calibration.fluctuation",
    },
)
