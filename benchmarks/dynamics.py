"""The time of a day of `newsprint`, and of a small case beside do-mpc and GEKKO, where those are installed."""

import time
import warnings
from importlib.util import find_spec

import numpy as np
from scipy import special

from cases import Case
from cases.jobs.timed import run_timed
from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib.units import Tank

CHESTS, RESIDENCE, STEPS = 5, 1080.0, 240  # of 30 t at 100 t/h, for four hours by the minute
TIMES = 60.0 * np.arange(STEPS + 1)
EXACT = 0.03 + 0.01 * special.gammainc(CHESTS, TIMES / RESIDENCE)


def chests_in_series(count=CHESTS, **more):
    mill = Flowsheet(Stock("fibre"))
    stock = mill.feed("stock", mass_flow="100 t/h", consistency="3 %")
    for number in range(count):
        stock = mill.add(f"chest_{number}", Tank, feed=stock, capacity="50 t", **more).discharge
    mill.product("pulp", stock)
    return mill


def by_millflow():
    run = chests_in_series().simulate_over("4h", changes={"0min": {"stock.consistency": "4 %"}})
    return run.series(["pulp.consistency"]).to_numpy().ravel()


def by_do_mpc():
    """The peers are given the five equations, already reduced by hand."""
    import do_mpc

    model = do_mpc.model.Model("continuous")
    before = model.set_variable("_u", "feed")
    for number in range(CHESTS):
        own = model.set_variable("_x", f"c{number}")
        model.set_rhs(f"c{number}", (before - own) / RESIDENCE)
        before = own
    model.setup()
    simulator = do_mpc.simulator.Simulator(model)
    simulator.set_param(t_step=60.0)
    simulator.setup()
    simulator.x0 = np.full(CHESTS, 0.03)
    return np.array([0.03, *(simulator.make_step(np.array([[0.04]]))[-1, 0] for _ in range(STEPS))])


def by_gekko():
    from gekko import GEKKO

    model, before = GEKKO(remote=False), 0.04
    model.time = TIMES
    for _ in range(CHESTS):
        own = model.Var(0.03)
        model.Equation(own.dt() == (before - own) / RESIDENCE)
        before = own
    model.options.IMODE, model.options.NODES = 4, 3
    model.solve(disp=False)
    model.cleanup()
    return np.array(before.value)


def timed(job):
    began = time.perf_counter()
    return job(), time.perf_counter() - began


def main():
    warnings.simplefilter("ignore")
    print("Five chests in series, built and simulated. The best of five runs, and the largest error in consistency:")
    for name, job in {"flowsheet_lib": by_millflow, "do_mpc": by_do_mpc, "gekko": by_gekko}.items():
        if find_spec(name) is None:
            print(f"  {name} is not installed")
            continue
        runs = [timed(job) for _ in range(5)]
        print(f"  {name}: {min(seconds for _, seconds in runs):.3f} s, {np.abs(runs[0][0] - EXACT).max():.0e}")
    case = Case("newsprint")
    case.solve()
    for name in case.studies.timed:
        found, seconds = timed(lambda name=name: run_timed(case, name))
        print(f"newsprint, {name}: {seconds:.0f} s. Closure: {found.run.closure()}")
