"""Three-stage fine screening of recycled fibre, after Valkama. His are the plug-flow model and the values per tonne.

The feed, the passage ratios and the two weights on stickies are assumed.
"""

from flowsheet_lib import Flowsheet, Stock, amount
from flowsheet_lib.units import Mixer, Screen

mill = Flowsheet(Stock("fibre", "filler", "trash", "stickies"), name="screening")

stock = mill.feed(
    "feed",
    dry_flow="300 t/d, free",
    consistency="1.5 %, free",
    filler_share="15 ± 3 %",
    trash_share="1 ± 0.4 %",
    stickies_share="0.1 ± 0.04 %",
)
passages = {"fibre_passage": "70 ± 8 %", "filler_passage": "100 %", "trash_passage": "20 %", "stickies_passage": "22 %"}
# The first two stages accept forwards, and the third returns its accepts to the second.
for stage in (1, 2, 3):
    if stage > 1:
        feeds = [stock, mill.feed(f"dilution_{stage}", carries=[]), *["accept_3"] * (stage == 2)]
        stock = mill.add(
            f"mixer_{stage}", Mixer, feed=feeds, discharge=f"feed_{stage}", discharge_consistency="1 ± 0.2 %"
        ).discharge
    ports = {"feed": stock, "accept": f"accept_{stage}", "reject": f"reject_{stage}"}
    stock = mill.add(
        f"screen_{stage}", Screen, model="plug_flow", mass_reject_rate="25 %, free", **ports, **passages
    ).reject
mill.product("screened", mill.add("accept_mixer", Mixer, feed=["accept_1", "accept_2"]).discharge)
mill.product("rejects", stock)

worth = {"fibre": "350 EUR/t", "filler": "300 EUR/t", "trash": "-300 EUR/t", "stickies": "-20000 EUR/t"}
value = (
    sum(amount(price) * mill[f"screened.{name}"] for name, price in worth.items())
    - amount("86 EUR/t") * mill["rejects.dry_flow"]
)
mill.define("value", value - amount("1000 EUR/h") * (mill["screened.stickies_share"] / 0.001) ** 2, "EUR/h")
mill.define("fibre_loss", "rejects.fibre", "%", per="feed.fibre")
mill.define("cleanliness", 1 - mill["screened.stickies_share"] / mill["feed.stickies_share"], "%")
