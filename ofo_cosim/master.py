"""The closed loop: Algorithm 1 of the paper, around a plant."""

from contextlib import ExitStack
from time import perf_counter

import numpy as np

from ofo_cosim.baselines.review import review
from ofo_cosim.control import Forecast
from ofo_cosim.gains.twin.model import Model
from ofo_cosim.plant import Plant, PlantSpec
from ofo_cosim.results.log import Log
from ofo_cosim.results.recorder import Recorder
from ofo_cosim.setup import Setup
from ofo_cosim.setup.watch import Watch
from ofo_cosim.site import Site


def close_loop(setup: Setup, log: Log) -> None:
    """Run the scenario, and tell `log` each row as soon as it is known."""
    controller = setup.controller
    recorder = Recorder(log, setup.header, setup.problem.assess, setup)
    interval, steps = setup.header.interval, setup.header.steps
    site = Site(setup.valves, setup.sensors, setup.scenario.seed, interval)

    with ExitStack() as stack:

        def open_plant(spec: PlantSpec) -> Plant:
            return stack.enter_context(Plant(spec, setup.inputs, setup.outputs, interval, setup.signals, log))

        plant, twin = open_plant(setup.plant), open_plant(setup.twin) if setup.twin else None
        model = stack.enter_context(
            Model(setup.sensitivity, plant, twin, log, for_auto=controller.uses_forecast)
        )
        stack.callback(lambda: log.gains(*model.origin))
        log.gains(*model.origin)

        watch = Watch(setup, plant)
        u = commanded = np.array([spec.start for spec in setup.inputs])
        for k in range(steps + 1):
            time = k * interval
            y = plant.measure()
            reading = site.read(time, y, plant.path)
            recorder.row(time, u, y, reading.values, plant.path, commanded)
            if k == steps:
                break

            gain, transient = model.respond(reading.values)

            log.enter("the controller", time)
            started = perf_counter()
            commanded = controller.step(
                reading.good,
                gain,
                setup.signals_at(time),
                forecast=Forecast(*transient) if transient else None,
                inputs=None if u is commanded else u,
                held=site.held(time),
                ages=reading.ages,
            )
            recorder.moved(
                controller.gain, controller.last_move, perf_counter() - started, controller.beliefs
            )

            u, samples = site.apply(time, commanded), site.sample_times(time)
            watch.advance(u, at=samples)
            model.advance(u, at=samples)

        review(setup, watch, recorder, log)
