"""Kamml's calibration, Saarela's search for a source, and the soft sensor's benchmark. All on simulated plants of our own."""

import numpy as np
import pandas as pd

from flowsheet_lib import Flowsheet, Stock
from flowsheet_lib.units import Mixer, Pipe, Tank, Valve
from reconcile import Measurement, SoftSensor, calibrate_over, fluctuation_sources

LEVELS = ["pulper", "pulper_chest", "water_chest", "pulp_chest"]
KAMML_TAGS = [Measurement(name, f"{name}.level", 1, unit="%") for name in LEVELS]
KAMML_TAGS.append(Measurement("consistency", "diluted.consistency", 0.05, unit="%"))
CONVEYOR_STOPS = {"10min": {"bales.dry_flow": "0 t/d for 6min every 45min"}}
VALVES = ["stock", "water", "blend"]


def pulping_line(rate, is_plant=False):
    """The plant has a pipe and a noisy sensor that the model lacks."""
    mill = Flowsheet(Stock("fibre"))
    bales = mill.feed("bales", dry_flow=rate, moisture="10 %")
    mill.add(
        "water_chest", Tank, feed=mill.feed("make_up", carries=[]), outlets=["slushing", "dilution"], capacity="150 t"
    )
    mill.add("pulper", Tank, feed=[bales, "slushing"], feed_consistency="5 %", capacity="100 t", discharge="slush")
    stock = mill.add("pulper_chest", Tank, feed="slush", capacity="120 t", discharge="thick").discharge
    stock = mill.add("line", Pipe, feed=stock, delay="1min").discharge if is_plant else stock
    mill.add("tee", Mixer, feed=[stock, "dilution"], discharge="diluted", discharge_consistency="4 %")
    mill.product("pulp", mill.add("pulp_chest", Tank, feed="diluted", capacity="200 t").discharge)
    for tank, flow in [("pulper", "slush"), ("pulper_chest", "thick"), ("pulp_chest", "pulp")]:
        mill.controller(tank, f"{tank}.level", f"{flow}.mass_flow", gain="-2 t/h per %", integral_time="2h")
    mill.controller("water_chest", "water_chest.level", "make_up.mass_flow", gain="3 t/h per %", integral_time="2h")
    mill.sensor("CI", "diluted.consistency", lag="20s", noise="0.02 %" if is_plant else None)
    mill.controller("CC", "CI", "dilution.mass_flow", gain="-20 t/h per %", integral_time="40s")
    return mill


def kamml(seed=0, true_rate="240 t/d"):
    """The plant's pulper also swings in consistency, which nobody logged."""
    random, times = np.random.default_rng(seed), range(0, 120, 8)
    swings = {
        f"{time * 60}s": {"pulper.feed.consistency": f"{5 + 0.1 * random.normal():.3f} % over 8min"} for time in times
    }
    run = pulping_line(true_rate, True).simulate_over("2h", changes=swings | CONVEYOR_STOPS, seed=seed)
    history = run.series([f"{name}.level" for name in LEVELS] + ["CI"], ["%"] * 5).set_axis(
        [*LEVELS, "consistency"], axis=1
    )
    history[LEVELS] += random.normal(0, 0.1, (len(history), 4))
    vary = {"bales.dry_flow": ("100 t/d", "350 t/d")}
    return calibrate_over(pulping_line("160 t/d"), KAMML_TAGS, history, vary, changes=CONVEYOR_STOPS)


def blending_plant(noise, faulty=None, **fault):
    """Stock and water meet in a chest. Its level sets the flow to a second chest, whose level sets the machine's."""
    mill = Flowsheet(Stock("fibre"))

    def valve(name, feed):
        own = fault if name == faulty else {}
        sizing = {"rated_flow": "4000 L/min", "inlet_pressure": "100 kPag", "lag": "5s"}
        flow = mill.add(f"{name}_valve", Valve, feed=feed, **sizing, **own).discharge
        mill.sensor(f"FI_{name}", f"{feed.name}.mass_flow", lag="5s", noise=f"{noise} % of reading")
        mill.controller(f"FC_{name}", f"FI_{name}", f"{name}_valve.opening", gain="0.15 % per t/h", integral_time="15s")
        return flow

    stock = valve("stock", mill.feed("thick_stock", mass_flow="110 t/h", consistency="5 %"))
    water = valve("water", mill.feed("white_water", mass_flow="70 t/h", consistency="0.1 %"))
    blend = valve("blend", mill.add("blend_chest", Tank, feed=[stock, water], capacity="10 t").discharge)
    chest = mill.add("machine_chest", Tank, feed=blend, capacity="10 t")
    mill.product("to_machine", chest.discharge)
    mill.controller("LC1", "blend_chest.level", "FC_blend.set_point", gain="-5 t/h per %", integral_time="20min")
    mill.controller("LC2", "machine_chest.level", "to_machine.mass_flow", gain="-6 t/h per %", integral_time="20min")
    mill.sensor("FI_machine", "to_machine.mass_flow", noise=f"{noise} % of reading")
    return mill


def saarela(faulty, noise, seed=0, length="6h", **fault):
    """Each flow's maximal share of the machine flow's variance, and the share that goes when the fault is removed."""
    tags, histories = [f"FI_{name}" for name in [*VALVES, "machine"]], []
    nudge = {
        "0s": {"FC_stock.set_point": "112 t/h", "FC_water.set_point": "71 t/h"}
    }  # off the place where the stems rest
    for mill in (blending_plant(noise, faulty, **fault), blending_plant(noise)):
        table = mill.simulate_over(length, "10s", nudge, seed=seed).series(tags).loc["30min":]
        histories.append(table.set_axis(pd.Timestamp("2026-03-02") + table.index))
    with_fault, mended = (each["FI_machine"].var() for each in histories)
    return fluctuation_sources(histories[0], "FI_machine").shares, 1 - mended / with_fault


def soft_sensor_case(change, seed, diffusion=0.001):
    """Latva-Käyrä and Ritala's example. They give neither the inputs' spread nor the lab's noise: we assume 1 and 0.1."""
    random = np.random.default_rng(seed)
    times = np.r_[np.arange(-99.0, 1), np.cumsum(random.uniform(2, 4, 700))]
    inputs = pd.DataFrame(random.normal(size=(len(times), 3)), times)
    true = np.array([1.0, 3, 3, 3]) + change(times[:, None], random) * (times[:, None] > 0)
    clean = true[:, 0] + (true[:, 1:] * inputs).sum(axis=1)
    lab = clean + 0.1 * random.normal(size=len(times))
    tracked = SoftSensor(inputs.iloc[:100], lab, drift=diffusion).track(inputs.iloc[100:], lab)
    return tracked.assign(error=tracked["value"] - lab)


SOFT_SENSOR_CASES = {
    "no change": (0, lambda time, random: np.zeros((1, 4))),
    "random walk": (
        0,
        lambda time, random: np.cumsum(0.002 * 3**0.5 * random.normal(size=(len(time), 4)) * (time > 0), axis=0),
    ),
    "drift": (1050, lambda time, random: 2e-4 * np.maximum(time - 1050, 0) * np.array([1, -1, 1, -1])),
    "step": (1748, lambda time, random: (time >= 1748) * np.array([0.5, -0.5, 0.5, 0])),
}


def alarm_delays(case, seeds, diffusion=0.001):
    """From the change to the first alarm after it. NaN if there is none."""
    start, change = SOFT_SENSOR_CASES[case]
    alarms = (soft_sensor_case(change, seed, diffusion).query("alarm").index for seed in seeds)
    return pd.Series([each[each >= start].min() - start for each in alarms], dtype=float)


def main():
    for seed in range(3):
        found = kamml(seed)
        print(f"\nKamml, seed {seed}: {found.parameters.iloc[0, 1]:.1f} t/d for a true 240")
        print(pd.DataFrame({"before": found.before["score"], "after": found.after["score"]}).round(2).T)
    print("\nSaarela: the faulty valve's share, the variance lost with its fault, and the tag ranked first")
    for fault in ("stiction", "hysteresis"):
        for noise in (0.01, 0.2, 0.5, 2):
            for valve in VALVES:
                shares, lost = saarela(valve, noise, **{fault: "5 %"})
                print(f"{fault} {valve:6} noise {noise:4} %: {shares[f'FI_{valve}']:.2f} {lost:5.2f} {shares.index[0]}")
    print("\nThe soft sensor: time to the first alarm over 40 seeds")
    for diffusion in (1e-3, 1e-4):
        for case in SOFT_SENSOR_CASES:
            delays = alarm_delays(case, range(40), diffusion)
            print(
                f"D = {diffusion}, {case}: {delays.count()} alarm, quartiles {delays.quantile([0.25, 0.5, 0.75]).round().tolist()}"
            )
