import itertools

import pytest

from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib.units import Mixer, Splitter, Thickener
from reconcile import Measurement, Reconciler

WATER = {"shower.mass_flow": ("100 t/h", "900 t/h")}


def deckers(closed=()):
    """Two deckers side by side and a make-up line, built by hand without whatever is closed."""
    mill, sides = Flowsheet(Stock("fibre")), [side for side in "ab" if side not in closed]
    feeds = [mill.feed("stock", mass_flow="100 kg/s, free", consistency="2 %, free")]
    feeds += [] if "make_up" in closed else [mill.feed("make_up", carries=[], mass_flow="20 kg/s, free")]
    shares = {"to_a_share": "40 ± 5 %"} if len(sides) == 2 else {}
    mill.add("header", Splitter, feed=feeds, outlets=[f"to_{side}" for side in sides], **shares)
    units = [
        mill.add(side, Thickener, feed=f"to_{side}", mat_consistency={"a": "10 ± 1 %", "b": "14 ± 1 %"}[side])
        for side in sides
    ]
    for name, port in (("pulp", "mat"), ("filtrate", "filtrate")):
        mill.product(name, mill.add(f"{name}_chest", Mixer, feed=[getattr(unit, port) for unit in units]).discharge)
    return mill


def test_every_mode_equals_the_flowsheet_built_by_hand():
    mill, meters = (
        deckers(),
        [
            "stock.mass_flow",
            "make_up.mass_flow",
            "to_a.mass_flow",
            "a.mat.consistency",
            "to_b.mass_flow",
            "pulp.mass_flow",
            "pulp.consistency",
        ],
    )
    reconciler = Reconciler(mill, [Measurement(name, name, "2 %") for name in meters])
    system = reconciler.problem.system
    for closed in [[*side, *water] for side, water in itertools.product([(), "a", "b"], [(), ["make_up"]])] * 2:
        by_hand = deckers(closed)
        truth, live = (
            by_hand.simulate(),
            [name for name in meters if name.split(".")[0].removeprefix("to_") not in closed],
        )
        readings = {name: truth.value(name) * (1 + 0.01 * (-1) ** at) for at, name in enumerate(live)}
        expected = Reconciler(by_hand, [Measurement(name, name, "2 %") for name in live]).run(readings)
        with mill.operating(closed):
            assert mill.simulate().value("pulp.mass_flow") == pytest.approx(truth.value("pulp.mass_flow"))
            found = reconciler.run(dict.fromkeys(meters, 0.0) | readings)
        columns = ["reconciled", "reconciled_sigma", "redundant"]
        assert found.sensors.loc[live, columns].to_numpy(float) == pytest.approx(
            expected.sensors[columns].to_numpy(float), rel=1e-6
        )
        assert found.dof == expected.dof and set(found.sensors["status"].drop(live)) <= {"closed"}
    assert reconciler.problem.system is system
    with mill.operating(["a"]):
        assert (
            reconciler.run({"stock.mass_flow": 100, "to_a.mass_flow": 9}).sensors.at["to_a.mass_flow", "status"]
            == "flow on a closed line"
        )
