"""Prices meet flows on their own basis, and a flow that turns is bought or sold on its own terms."""

import pytest

from costing import CostModel
from flowsheet_lib import Flowsheet, InputError, Stock, amount

POWER = {"price": "70 EUR/MWh", "emissions": "400 kg/MWh"}


def costed(resources=None, product=None, load="25 MW", top=None, **centre):
    """10 t/h at 10 % moisture, which is 10 ADt/h. It makes 5 MW."""
    mill = Flowsheet(Stock("fibre"))
    mill.product("pulp", mill.feed("feed", dry_flow="9 t/h", moisture="10 %"))
    mill.variable("load", "MW"), mill.specify("load", load)
    mill.define("sold", amount("5 MW") - mill["load"], "MW"), mill.define("bought", -mill["sold"], "MW")
    mill.define("half", mill["feed.mass_flow"] / 2, "t/h")
    costs = {
        "currency": "EUR",
        "resources": resources or {},
        "centres": {"mill": {"fixed": {"wages": "1000 EUR/h"}, "sends": {"market": "pulp.dry_flow"}} | centre},
        "products": {"market": {"flow": "pulp.mass_flow"} | (product or {})},
    }
    CostModel(mill, costs | (top or {}))
    return mill.simulate()


@pytest.mark.parametrize("price, paid", [("950 EUR/ADt", 9500), ("950 EUR/BDt", 8550), ("950 EUR/t", 9500)])
@pytest.mark.filterwarnings("ignore:.*its costs per tonne are dry")
def test_a_price_meets_its_own_kind_of_tonne(price, paid):
    assert costed(product={"price": price}).value("margin", "EUR/h") == pytest.approx(paid - 1000)
    bought = costed({"pulp": {"price": price}}, uses={"pulp": ["feed.mass_flow", "half"]})
    assert bought.value("total_cost", "EUR/h") == pytest.approx(1000 + 1.5 * paid)


@pytest.mark.parametrize(
    "resource, driver, cause",
    [
        ({"price": "900 EUR/t", "changes": {"2030-01-01": "950 EUR/ADt"}}, "feed.mass_flow", "counts the water too"),
        ({"price": "900 EUR/t", "range": ["800 EUR/ADt", "950 EUR/ADt"]}, "feed.mass_flow", "counts the water too"),
        ({"price": "900 EUR/t", "emissions": "300 kg/ADt"}, "feed.mass_flow", "on one basis"),
        ({"price": "900 EUR/ADt", "changes": {"2030-01-01": "950 EUR/t"}}, "feed.mass_flow", "water or not"),
        ({"price": "0.4 EUR/Nm3"}, "900 m3/h", "Write Nm3 or Sm3"),
        ({"price": "0.4 EUR/Nm3", "emissions": "2 kg/m3"}, "900 Nm3/h", "Write Nm3 or Sm3"),
        ({"price": "70 EUR/MWh", "sold_as": "it"}, "load", "no sold_as of its own"),
    ],
)
def test_mixed_bases_are_refused(resource, driver, cause):
    with pytest.raises(InputError, match=cause):
        costed({"it": resource}, uses={"it": driver})


@pytest.mark.parametrize(
    "written", [{"sells": {"power": "sold"}}, {"uses": {"power": "bought"}}], ids=["sells", "uses"]
)
@pytest.mark.parametrize(
    "load, export, money, emitted",
    [
        ("25 MW", None, 20 * (70 + 40), 8),
        ("1 MW", None, -4 * 70, 0),
        ("25 MW", {"price": "30 EUR/MWh"}, 20 * (70 + 40), 8),
        ("1 MW", {"price": "30 EUR/MWh"}, -4 * 30, 0),
        ("1 MW", {"price": "30 EUR/MWh", "emissions": "250 kg/MWh"}, -4 * 30, -1),
    ],
)
def test_power_is_bought_or_sold_whichever_way_it_is_written(written, load, export, money, emitted):
    resources = {"power": POWER | {"sold_as": "export"}, "export": export} if export else {"power": POWER}
    solved = costed(resources, load=load, top={"carbon": {"price": "100 EUR/t"}}, **written)
    assert solved.value("total_cost", "EUR/h") == pytest.approx(1000 + money, abs=1e-3)
    assert solved.value("emissions", "t/h") == pytest.approx(emitted, abs=1e-6)


def test_a_sale_that_turns_pays_the_demand_charge():
    solved = costed({"power": {"price": "70 EUR/MWh", "demand_charge": "8.76 EUR/kW/year"}}, sells={"power": "sold"})
    assert solved.value("total_cost", "EUR/h") == pytest.approx(1000 + 20 * 71)
