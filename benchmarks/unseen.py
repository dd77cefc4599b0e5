"""Six plants of other kinds, which played no part in the design of `auto`.

Their optima are SciPy's, on the steady-state equations below. `learn` was tuned on the heating line and the chemostat.
A change that is tuned on the others needs new ones.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import fsolve, minimize, minimize_scalar

from benchmarks.cases import PLANTS, Case, choose, count, simulate_all

Optimum = tuple[dict[str, float], float]
LEARN = {"controller.learn": True}
STEP_TESTS = {"controller.sensitivity": "step-test"}


def main(*patterns: str) -> None:
    outcomes = simulate_all(choose(cases(), patterns))
    print(
        "| Case | Moves | Of | Ends off, of range | Φ at the end | The optimum | Largest violation | Settled |"
    )
    print("|---|---|---|---|---|---|---|---|")
    for name, run in outcomes.items():
        if run is None:
            print(f"| `{name}` | failed | | | | | | |")
            continue
        print(
            f"| `{name}` | {count(run.moves)} | {len(run.time) - 1} | {run.distance[-1]:.1%} "
            f"| {run.objective[-1]:.5g} | {run.case.best_objective:.5g} | {run.kpis['max_violation']:.2g} "
            f"| {'yes' if run.kpis['settled'] else 'no'} |"
        )


def cases() -> Iterator[Case]:
    """Each hidden disturbance steps at move 60."""
    poorer_feed = {
        "twin": {"parameters": {"mumax": 0.57, "Y": 0.44}, "disturbances": {"Sf": 4}},
        "signals.Sf": {"steps": [[0, 4], ["60 h", 3.5]]},
        "outputs.S.max": 0.25,
    }
    inflow = {
        "twin": {"parameters": {"g1": 0.45, "g2": 0.44, "k1": 3.5}, "disturbances": {"inflow": 0}},
        "signals.inflow": {"steps": [[0, 0], ["20 min", 0.3]]},
    }
    cold_spell = {
        "twin": {"parameters": {"UAradiators": 57, "mass": 27000}, "disturbances": {"Tout": 0}},
        "signals.Tout": {"steps": [[0, 0], ["15 h", -5]]},
    }
    richer_feed = {
        "twin": {"parameters": {"mumax": 0.8, "demand": 240}, "disturbances": {"NHin": 35}},
        "signals.NHin": {"steps": [[0, 35], ["120 d", 42]]},
    }
    humid_day = {
        "twin": {"parameters": {"UAtower": 400, "UAcond": 300}, "disturbances": {"Twet": 20}},
        "signals.Twet": {"steps": [[0, 20], ["15 h", 24]]},
    }
    poorer_naphtha = {
        "twin": {"parameters": {"bonus": 0, "RVPbutane": 420}, "disturbances": {"RONnaphtha": 72}},
        "signals.RONnaphtha": {"steps": [[0, 72], ["10 h", 68]]},
    }
    linear_blending = {"controller.sensitivity": [[0.09, -0.19, 0.02], [-0.35, 0.1, 4.5], [1, 1, 1]]}
    for plant, variant, overrides, optimum in (
        ("chemostat", "exact", {}, _chemostat()),
        ("chemostat", "slow", {"time.interval": "20 h", "time.steps": 40}, _chemostat()),
        ("chemostat", "steptest", STEP_TESTS, _chemostat()),
        ("chemostat", "twin", poorer_feed, _chemostat(feed=3.5, most_substrate=0.25)),
        ("tanks", "exact", {}, _tanks()),
        ("tanks", "steptest", STEP_TESTS, _tanks()),
        ("tanks", "twin", inflow, _tanks(inflow=0.3)),
        ("heating", "exact", {}, _heating()),
        ("heating", "steptest", STEP_TESTS, _heating()),
        ("heating", "twin", cold_spell, _heating(outdoors=-5)),
        ("heating", "twin_learn", cold_spell | LEARN, _heating(outdoors=-5)),
        ("sludge", "exact", {}, _sludge()),
        ("sludge", "twin", richer_feed, _sludge(feed=42)),
        ("sludge", "twin_learn", richer_feed | LEARN, _sludge(feed=42)),
        ("chiller", "exact", {}, _chiller()),
        ("chiller", "twin", humid_day, _chiller(wet_bulb=24)),
        ("chiller", "twin_learn", humid_day | LEARN, _chiller(wet_bulb=24)),
        ("blender", "exact", {}, _blender()),
        ("blender", "twin", poorer_naphtha, _blender(octane=68)),
        ("blender", "twin_learn", poorer_naphtha | LEARN, _blender(octane=68)),
        ("blender", "matrix", linear_blending, _blender()),
    ):
        yield Case(f"{plant}_{variant}", PLANTS / "unseen" / f"{plant}.toml", overrides, *optimum)


def _chemostat(feed: float = 4, most_substrate: float = 0.5) -> Optimum:
    """At steady state the dilution equals the growth rate, so the substrate fixes all the rest."""

    def growth(substrate: float) -> float:
        return 0.53 / (0.12 / substrate + 1 + substrate / 2.2)

    best = minimize_scalar(
        lambda s: -growth(s) * 0.4 * (feed - s), bounds=(0.01, most_substrate), options={"xatol": 1e-10}
    )
    return {"D": growth(best.x)}, -best.fun


def _tanks(inflow: float = 0) -> Optimum:
    def levels(v: np.ndarray) -> np.ndarray:
        flows = 3.2 * np.array([[0.47, 0.55], [0.53, 0.45]]) @ v + [inflow, 0]
        return (flows / [0.07, 0.06]) ** 2 / (2 * 981)

    v1, v2 = fsolve(lambda v: levels(v) - [11.5, 13.5], [3, 3])
    return {"v1": v1, "v2": v2}, 0


def _heating(outdoors: float = 0) -> Optimum:
    """The rooms are on their limit, so the flow fixes the supply temperature."""
    demand = 100 * (20 - outdoors)

    def supply_and_cost(flow: float) -> tuple[float, float]:
        capacity = 4.2 * flow
        arriving = 20 + demand / (capacity * -np.expm1(-50 / capacity))
        supply = 8 + (arriving - 8) * (1 + 3 / 15 / capacity) ** 15
        return supply, demand + capacity * (supply - arriving) + 0.006 * flow**3

    best = minimize_scalar(lambda flow: supply_and_cost(flow)[1], bounds=(6, 36), options={"xatol": 1e-9})
    return {"Ts": supply_and_cost(best.x)[0], "m": best.x}, best.fun


def _sludge(feed: float = 35) -> Optimum:
    """The ammonium is on its limit, so the oxygen fixes the growth, the wasting and the air."""

    def inputs_and_cost(oxygen: float) -> tuple[float, float, float]:
        growth = 0.7 * 1.5 / 2.5 * oxygen / (0.5 + oxygen)
        grown = 0.24 * 3 * (feed - 1.5)
        air = (3 * oxygen + 18 * grown + 300 * oxygen / (0.2 + oxygen)) / (9 - oxygen)
        return air, growth - 0.05, air + 0.5 * grown / growth

    best = minimize_scalar(
        lambda oxygen: inputs_and_cost(oxygen)[2], bounds=(0.2, 6), options={"xatol": 1e-9}
    )
    air, waste, cost = inputs_and_cost(best.x)
    return {"kLa": air, "waste": waste}, cost


def _chiller(wet_bulb: float = 20) -> Optimum:
    def power(speeds: np.ndarray) -> float:
        fan, pump = speeds
        resistance, per_kelvin = 1 / (260 * fan**0.7) + 1 / (420 * pump**0.8), 1200 / (276 * 0.55)
        compressor = per_kelvin * (wet_bulb - 3 + 1200 * resistance) / (1 - per_kelvin * resistance)
        return compressor + 55 * fan**3 + 40 * pump**3

    best = minimize(power, [0.7, 0.7], bounds=[(0.2, 1), (0.3, 1)], tol=1e-12)
    return {"fan": best.x[0], "pump": best.x[1]}, best.fun


def _blender(octane: float = 72) -> Optimum:
    """Both qualities are on their limits, since the cheaper streams spoil them."""

    def misses(flows: np.ndarray) -> list[float]:
        number = flows @ [100, octane, 93] + 6 * flows[0] * flows[1] / 100
        return [
            number / 100 - 91,
            (flows @ np.power([25, 75, 360], 1.25) / 100) ** 0.8 - 65,
            flows.sum() - 100,
        ]

    flows = fsolve(misses, [60, 35, 5])
    return dict(zip(("reformate", "naphtha", "butane"), flows, strict=True)), flows @ [0.7, 0.5, 0.3]
