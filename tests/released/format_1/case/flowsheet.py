from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib.units import Splitter

mill = Flowsheet(Stock("fibre"))
stock = mill.feed("stock", mass_flow="100 t/h, free", consistency="4 ± 0.1 %")
mill.add("tee", Splitter, feed=stock, outlets=["pulp", "side"], side_share="22 ± 5 %")
mill.product("pulp")
mill.product("side")
