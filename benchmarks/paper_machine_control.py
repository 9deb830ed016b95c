"""Lie's paper machine under predictive control, with parameters drawn from a confidence box and from a bootstrap."""

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from flowsheet_lib import LinearModel, PredictiveController

# Saugbrugs PM6, from Lie's paper in the COST E36 workshop on model validation (2005), after Hauge.
A = np.array([[0.9702, 0.3283, 0], [0.0018, 0.9596, -0.0197], [0, 0, 0.8661]])
B = np.array([[1.3, 160.1, 0.2], [0.1, 10.1, -33.4], [1.3, 0, -0.7]]) * 1e-6
C = np.array([[61, 727, 13109], [83, 986, -1692], [3, 34, -32]])
D = np.array([[0.0029, 0.3544, 5.3831], [0.0040, 0.4815, 7.1769], [0.0001, 0.0166, -0.0554]])
E = np.array([[0.0247, 0.0023, 0, 0], [0.0016, 0.0001, 0, 0], [0.0134, -0.0007, 0, 0]])
F = np.array([[54.5613, 5.1415, -1.9777, 51.0179], [74.1090, 6.9836, 0, -30.6923], [2.5519, 0.2405, 0, 0]])
ERRORS = {"basis_weight": 4, "ash": 2, "tray_consistency": 0.1}
MOVES = {"thick_stock": 20, "filler": 2, "retention_aid": 0.4}
DISTURBANCES = ["stock_consistency", "stock_ash", "moisture", "speed"]
NOISE, TRUE = np.array([0.1, 0.1, 0.001]), A[:2, 0]
BOX = np.array([[-1, -0.1], [2, 0.2]])  # his naive reading of the 80 % confidence region of a11 and a21
# He gives the excitation and the set-points only as pictures, so these are assumed.
EXCITATION, SET_POINTS = np.array([10, 0.5, 0.1]), {"basis_weight": 4.0, "ash": 2.0, "tray_consistency": 0.05}


def machine(parameters=TRUE):
    a = A.copy()
    a[:2, 0] = parameters
    return LinearModel(a, B, C, D, step="30s", inputs=MOVES, outputs=ERRORS, e=E, f=F, disturbances=DISTURBANCES)


def experiment(random):
    moves = pd.DataFrame(np.repeat(random.uniform(-1, 1, (20, 3)), 30, axis=0) * EXCITATION, columns=list(MOVES))
    return moves, machine().simulate(moves).to_numpy() + random.normal(size=(600, 3)) * NOISE


def misfit(parameters, moves, readings):
    return ((readings - machine(parameters).simulate(moves).to_numpy()) / NOISE).ravel()


def fitted(moves, readings, start):
    return least_squares(misfit, start, bounds=([0.5, 0], [1, 0.5]), args=(moves, readings), x_scale="jac")


def bootstrap(moves, readings, estimate, count, random):
    predicted = machine(estimate).simulate(moves).to_numpy()
    errors = readings - predicted
    return [fitted(moves, predicted + random.choice(errors, len(errors)), estimate).x for _ in range(count)]


def outputs(plant, model, feedback, steps=60):
    """The plant under a controller that has this model. Without feedback, its first plan is carried out as it stands."""
    controller, state, last, found = PredictiveController(model, ERRORS, MOVES), np.zeros(3), np.zeros(3), []
    calm = dict.fromkeys(DISTURBANCES, 0.0)
    plan = controller.plan(dict.fromkeys(ERRORS, 0.0) | calm, SET_POINTS).to_numpy()
    for step in range(steps):
        readings = dict(zip(ERRORS, plant.c @ state + plant.d @ last, strict=True)) | calm
        last = np.array([*controller.move(readings, SET_POINTS).values()]) if feedback else plan[step]
        found.append(plant.c @ state + plant.d @ last)
        state = plant.a @ state + plant.b @ last
    return np.array(found)


def spreads(seed=0, draws=10):
    """The fit, and the root mean square spread of the outputs among the draws, in the controller's sizes of error."""
    random = np.random.default_rng(seed)
    moves, readings = experiment(random)
    fit = fitted(moves, readings, [0.75, 0.02])  # his own first guess is unstable, as he says
    kinds = {"box": random.uniform(*BOX, (draws, 2)), "bootstrap": bootstrap(moves, readings, fit.x, draws, random)}
    table = pd.DataFrame(index=list(kinds), columns=["open loop", "closed loop"], dtype=float)
    for kind, parameters in kinds.items():
        for loop in table:
            runs = np.array([outputs(machine(each), machine(fit.x), loop == "closed loop") for each in parameters])
            table.loc[kind, loop] = np.sqrt(((runs / [*ERRORS.values()]).var(axis=0)).mean())
    return fit, table


def main():
    print("Poles:", machine().poles.round(4), "\nGains:\n", machine().gains.round(4))
    for seed in range(5):
        fit, table = spreads(seed)
        sizes = np.linalg.svd(np.linalg.inv(fit.jac.T @ fit.jac), compute_uv=False)
        print(
            f"\nSeed {seed}: a11, a21 = {fit.x.round(4)}; singular values of their covariance {sizes[0]:.2g}, {sizes[1]:.2g}"
        )
        print(table.to_string(float_format="{:.2g}".format))
