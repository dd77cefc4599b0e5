"""The start time, the warm-up and the stop time."""

import math
from functools import cache
from itertools import count
from types import SimpleNamespace

import pytest

from ofo_cosim.plant import Clock, PartSpec, PlantSpec, deadline
from ofo_cosim.scenario.signals import Sampled
from tests.plant.fmus import lag, make_fmu, with_xml
from tests.plant.rig import open_plant, trajectory


@cache
def timed(saves=False):
    """y = u + d through a lag of 1 s, beside the FMU's own clock. It declares a start on day 180."""
    fmu = make_fmu(
        "der_x = u + d - x; y = x; clock = time;",
        states={"x": 0.0},
        inputs={"u": 0.0, "d": 0.0},
        outputs=("y", "clock"),
        interfaces=("cs", "me"),
        macros={"SAVED_VALUES": "COUNT"} if saves else {},
    )
    return with_xml(fmu, "<ModelVariables>", '<DefaultExperiment startTime="15552000"/><ModelVariables>')


def open_timed(clock, saves=False, interface="cs"):
    part = PartSpec(timed(saves), disturbances={"d": "d"}, interface=interface)
    signals = {"d": Sampled([0.0, 1.0], [2.0, 5.0], stepwise=True)}
    return open_plant(PlantSpec((part,), clock=clock), outputs=("y", "clock"), signals=signals)


@pytest.mark.parametrize(("start", "expected"), [(None, 15552000), (0.0, 0), (100.0, 100)])
def test_the_fmu_starts_at_its_declared_time_unless_one_is_given(start, expected):
    with open_timed(Clock(start=start)) as plant:
        plant.advance([1.0])
        assert plant.time == 1
        assert plant.measure() == pytest.approx([3 * (1 - math.exp(-1)), expected + 1], abs=1e-4)
        assert any("declared start time" in note for note in plant.observer.notes) == (start is None)


@pytest.mark.parametrize(("saves", "interface"), [(False, "cs"), (False, "me"), (True, "cs")])
def test_signals_wait_during_the_warm_up_and_spares_have_been_through_it(saves, interface):
    warm = 3 * (1 - math.exp(-2.5))
    with open_timed(Clock(start=10.0, warmup=2.5), saves, interface) as plant, plant.double() as double:
        assert plant.time == 0
        assert plant.measure() == pytest.approx([warm, 12.5])
        for each in (plant, double, plant, double):
            each.advance([1.0])
        expected = [6 + (3 * (1 - math.exp(-3.5)) - 6) / math.e, 14.5]
        with plant.spare(2) as spare, plant.rerun() as again:
            for each in (plant, double, spare):
                assert each.measure() == pytest.approx(expected)
            assert again.measure() == pytest.approx([warm, 12.5])


def test_settle_waits_for_a_plant_that_is_far_slower_than_the_interval():
    with open_plant(PlantSpec((PartSpec(lag()),), clock=Clock(warmup="settle")), interval=1e-3) as plant:
        assert plant.measure() == pytest.approx([2.0], abs=1e-5)
        assert "reaches steady state" in plant.observer.notes[-1]


def test_settle_gives_up_on_a_plant_that_keeps_moving():
    fmu = make_fmu("y = u + sin(time);", macros={"INNER_STEP": 1e9})
    with open_plant(PlantSpec((PartSpec(fmu),), clock=Clock(warmup="settle", duration=7.0))) as plant:
        assert plant.measure() == pytest.approx([1 + math.sin(7)])
        assert "y of the plant had not settled" in plant.observer.warnings[0]


@pytest.mark.parametrize(
    "refuses",
    [
        "isnan(m->stop)",
        "!(m->stop <= 365*86400) || fmod(m->stop, 86400)",
        "time > (isnan(m->stop) ? 5 : m->stop)",
    ],
    ids=["needs one", "whole days, up to a year", "else ends at 5 s"],
)
def test_an_fmu_that_needs_a_stop_time_gets_one_with_room_for_experiments(refuses):
    fmu = make_fmu(f'if ({refuses}) FAIL("stop"); der_x = u - x; y = x;', states={"x": 0.0})
    plant = open_plant(PlantSpec((PartSpec(fmu),), clock=Clock(duration=8.0)))
    with plant.spare() as spare:
        assert spare.hold([3.0], 500.0) == pytest.approx([3.0])
    assert trajectory(plant, [[1.0]] * 8)[-1] == pytest.approx([1 - math.exp(-8)])
    assert any("stop time" in remark for remark in plant.observer.notes + plant.observer.warnings)


def test_settle_ends_on_the_wall_clock_when_no_processor_time_is_counted(monkeypatch):
    clock = SimpleNamespace(process_time=lambda: 0.0, monotonic=count(step=50).__next__)
    monkeypatch.setattr(deadline, "time", clock)
    with open_plant(
        PlantSpec((PartSpec(lag()),), clock=Clock(warmup="settle", budget=math.inf)), interval=1e-3
    ) as plant:
        assert "had not settled after 0.002 s" in plant.observer.warnings[0]
