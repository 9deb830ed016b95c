"""The unit library. Every default value in it is an assumption."""

from flowsheet_lib.units.basic import Mixer, Splitter, Tank
from flowsheet_lib.units.pumping import Pump
from flowsheet_lib.units.screening import Screen
from flowsheet_lib.units.washing import Thickener, Washer

__all__ = ["Mixer", "Pump", "Screen", "Splitter", "Tank", "Thickener", "Washer"]
