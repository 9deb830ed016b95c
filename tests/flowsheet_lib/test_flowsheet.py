import pytest
from idaes.core.util.model_statistics import degrees_of_freedom

from flowsheet_lib import Flowsheet, InputError, SolveError, Stock
from flowsheet_lib.units import Mixer, Splitter, Thickener, Washer


def washing_line(stages, efficiency):
    mill = Flowsheet(Stock("fibre", "dissolved"))
    stock = mill.feed("blow", dry_flow="10 kg/s", consistency="10 %", dissolved_concentration="15 %")
    mill.feed(f"liquor_{stages}", carries=[], mass_flow="120 kg/s")
    for n in range(stages):
        ports = {"stock": stock, "shower": f"liquor_{n + 1}", "filtrate": f"liquor_{n}"}
        stock = mill.add(
            f"washer_{n}", Washer, model="norden", norden_efficiency=efficiency, mat_consistency="10 %", **ports
        ).mat
    mill.product("pulp", stock)
    mill.product("liquor_0")
    return mill


def dilution():
    mill = Flowsheet(Stock("fibre"))
    feeds = [mill.feed("thick", dry_flow="1 kg/s", consistency="4 %"), mill.feed("water", carries=[])]
    mill.product("thin", mill.add("chest", Mixer, feed=feeds).discharge)
    return mill


@pytest.mark.parametrize(("stages", "efficiency"), [(1, 3.0), (4, 2.5), (8, 1.0)])
def test_counter_current_washers_follow_kremser(stages, efficiency):
    mill = washing_line(stages, efficiency)
    ratio = 120 / 90
    expected = 0.15 * (ratio - 1) / (ratio ** (stages * efficiency + 1) - 1)
    assert mill.simulate().value("pulp.dissolved_concentration") == pytest.approx(expected, rel=1e-7)
    assert degrees_of_freedom(mill.model) == 0


def test_norden_is_smooth_at_a_dilution_factor_of_zero():
    mill = washing_line(1, 3.0)
    mill.specify("liquor_1.mass_flow", "90 kg/s")
    assert mill.simulate().value("pulp.dissolved_concentration") == pytest.approx(0.15 / 4, rel=1e-6)


def test_a_recycle_matches_its_geometric_series():
    mill = Flowsheet(Stock("fibre"))
    mixer = mill.add("mixer", Mixer, feed=[mill.feed("stock", dry_flow="2 kg/s", consistency="3 %"), "back"])
    decker = mill.add("decker", Thickener, feed=mixer.discharge, fibre_retention="80 %", mat_consistency="12 %")
    mill.add("header", Splitter, feed=decker.filtrate, outlets=["back", "sewer"], back_share="90 %")
    mill.product("pulp", decker.mat), mill.product("sewer")
    assert mill.simulate().value("pulp.fibre") == pytest.approx(2 * 0.8 / (1 - 0.2 * 0.9))


def test_own_equations_and_mill_units():
    mill = dilution()
    mill.equation("ratio_control", mill["water.mass_flow"] == 3 * mill["thick.mass_flow"])
    first = mill.simulate()
    mill.specify("thick.dry_flow", "172.8 t/d")
    assert mill.simulate().value("water.volume_flow", "L/min") == pytest.approx(9000)
    assert first.streams.loc["thin", ["mass_flow", "consistency"]].tolist() == pytest.approx([100, 1])


def test_too_few_and_too_many_specifications():
    mill = dilution()
    with pytest.raises(InputError, match=r"under-specified. Add 1 .*water\.water"):
        mill.simulate()
    mill.specify("thin.consistency", "1 %")
    mill.specify("water.mass_flow", "5 t/h")
    with pytest.raises(InputError, match=r"over-specified. Remove 1 .*water.mass_flow = 5 t/h, thin.consistency = 1 %"):
        mill.simulate()
    mill.release("water.mass_flow")
    assert mill.simulate().value("water.mass_flow") == pytest.approx(75)


def test_an_impossible_specification_is_named_in_mill_units():
    mill = dilution()
    mill.specify("thin.consistency", "8 %")
    with pytest.raises(SolveError, match=r"would be -45 t/h.*thin.consistency = 8 %"):
        mill.simulate()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda mill: mill.specify("thin.consistancy", "1 %"), "Did you mean 'consistency'"),
        (lambda mill: mill.specify("thn.consistency", "1 %"), "Did you mean 'thin'"),
        (lambda mill: mill.specify("thin.dry_flow", "3 kW"), "wrong dimension"),
        (lambda mill: mill.specify("thin.dry_flow", "3 t/d", role="assumed"), "needs a tolerance"),
        (lambda mill: mill.add("again", Mixer, feed="thick"), "already goes to chest"),
        (lambda mill: (mill.add("more", Mixer, feed="nothing"), mill.simulate()), "comes from nowhere"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake(dilution())


def test_a_copy_is_independent():
    mill = washing_line(2, 2.0)
    before, twin = mill.simulate().value("pulp.dissolved"), mill.copy()
    twin.specify("liquor_2.mass_flow", "200 kg/s")
    assert twin.simulate().value("pulp.dissolved") < 0.5 * before
    assert mill.simulate().value("pulp.dissolved") == pytest.approx(before)
