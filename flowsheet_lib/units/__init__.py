"""The unit library. Every default value in it is an assumption."""

from flowsheet_lib.units.basic import Mixer, Splitter, Tank
from flowsheet_lib.units.causticizing import Causticizer, LimeKiln, Slaker
from flowsheet_lib.units.chemistry import BleachTower, ComponentSeparator, EffluentTreatment, Reactor, Release
from flowsheet_lib.units.chips import ChipSilo, ChipWasher, Impregnator, PlugScrew
from flowsheet_lib.units.clogging import CloggingScreen
from flowsheet_lib.units.cooking import Digester, OxygenStage
from flowsheet_lib.units.cooling import Condenser, CoolingTower
from flowsheet_lib.units.drying import Dryer
from flowsheet_lib.units.evaporation import BlowTank, EvaporatorEffect, FlashTank, MultipleEffectEvaporator
from flowsheet_lib.units.heating import HeatExchanger, SteamHeater
from flowsheet_lib.units.paper import BrokePulper, Former, PaperMachine, Press, Reel
from flowsheet_lib.units.pipework import Pipe, Valve
from flowsheet_lib.units.pumping import Pump
from flowsheet_lib.units.recovery import RecoveryBoiler, SmeltDissolver
from flowsheet_lib.units.refining import LatencyChest, LowConsistencyRefiner, Refiner, SteamCyclone
from flowsheet_lib.units.screening import Cleaner, FlotationCell, Screen
from flowsheet_lib.units.steam import Boiler, Deaerator, Desuperheater, Header, LetDown, Reboiler
from flowsheet_lib.units.turbines import Compressor, CondensingTurbine, ExtractionTurbine, Turbine
from flowsheet_lib.units.washing import DiscFilter, ScrewPress, Thickener, Washer

__all__ = [
    "Mixer", "Splitter", "Tank", "Pump", "Valve", "Pipe",
    "ChipSilo", "ChipWasher", "Impregnator", "PlugScrew",
    "Refiner", "LowConsistencyRefiner", "SteamCyclone", "LatencyChest",
    "Screen", "CloggingScreen", "Cleaner", "FlotationCell", "Thickener", "ScrewPress", "DiscFilter", "Washer",
    "BleachTower", "Reactor", "Release", "ComponentSeparator", "EffluentTreatment",
    "Former", "Press", "Dryer", "Reel", "BrokePulper", "PaperMachine",
    "SteamHeater", "HeatExchanger", "Boiler", "Reboiler", "Header", "LetDown", "Desuperheater", "Deaerator",
    "Turbine", "ExtractionTurbine", "CondensingTurbine", "Compressor", "Condenser", "CoolingTower",
    "Digester", "BlowTank", "OxygenStage", "FlashTank", "EvaporatorEffect", "MultipleEffectEvaporator",
    "RecoveryBoiler", "SmeltDissolver", "Slaker", "Causticizer", "LimeKiln",
]  # fmt: skip
