"""What every back end must do alike."""

import importlib.util
import math
import sys

import numpy as np
import pytest

from ofo_cosim.errors import InputError, RunError
from tests.plant.exports import from_casadi, lags_in_a_row
from tests.plant.fmus import lag, make_fmu, sawtooth, tank, typed
from tests.plant.rig import first_response, follow, open_plant, trajectory

BOTH = ("cs", "me")
needs_pyfmi = pytest.mark.skipif(
    importlib.util.find_spec("pyfmi") is None,
    reason="PyFMI is not installed; get it with: conda install -c conda-forge pyfmi",
)
backends = pytest.mark.parametrize("backend", ["fmpy", pytest.param("pyfmi", marks=needs_pyfmi)])
interfaces = pytest.mark.parametrize("interface", BOTH)


@backends
@interfaces
def test_a_lag_follows_its_closed_form_and_leaves_no_file(backend, interface, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plant = open_plant(lag(interfaces=BOTH), backend=backend, interface=interface)
    first = 2 * (1 - math.exp(-1))
    assert trajectory(plant, [[1.0], [0.0]]).ravel() == pytest.approx([first, first / math.e])
    assert list(tmp_path.iterdir()) == []


@backends
@interfaces
@pytest.mark.parametrize("method", ["derivatives", "step-test"])
def test_the_gain_is_right_although_no_dependencies_are_declared(backend, interface, method):
    inputs, outputs = {"inflow": 1.0, "valve": 1.0}, ["level", "outflow", "h"]
    plant = open_plant(tank(interfaces=BOTH), inputs, outputs, 5.0, backend=backend, interface=interface)
    assert first_response(plant, method)[0].gain == pytest.approx(
        np.array([[2, -2], [1, 0], [2, -2]]), abs=2e-3
    )


@backends
def test_values_of_every_type_go_in_and_out(backend):
    parameters = {"gain": 2, "count": 3, "on": True, "label": "four", "mode": "fast"}
    parameters |= {"a": [[0.1, 0], [0, 0.01]], "x": 0.5}
    outputs = ("y", "steps", "high")
    plant = open_plant(
        typed(), None, outputs, parameters=parameters, disturbances={"gear": 4}, backend=backend
    )
    assert trajectory(plant, [[1.0]])[0] == pytest.approx([2 + 30 + 100 + 4000 + 20000 + 0.14 + 0.5, 7, 1])


@backends
def test_model_exchange_finds_state_events(backend):
    plant = open_plant(sawtooth(), backend=backend)
    assert trajectory(plant, [[2.3], [0.9]]).ravel() == pytest.approx([0.3, 0.2], abs=1e-6)


@backends
def test_model_exchange_meets_time_events_also_at_the_end_of_an_interval(backend):
    counter = make_fmu(
        "y = m->memory[0];",
        on_event="if (time >= m->next_event) { m->memory[0] += time > 0; m->next_event += 0.1; }",
        interfaces=["me"],
    )
    plant = open_plant(counter, interval=0.3, backend=backend)
    assert trajectory(plant, [[0.0]] * 20).ravel().tolist() == list(range(3, 63, 3))


@backends
@interfaces
def test_a_failure_shows_the_time_the_inputs_and_the_fmu_s_own_log(backend, interface):
    plant = open_plant(
        tank(interfaces=BOTH), {"inflow": 1.0}, ["level"], interface=interface, backend=backend
    )
    with pytest.raises(RunError) as caught:
        trajectory(plant, [[1.0], [1.0], [-3.0]])
    assert str(caught.value).startswith("plant.fmu failed at t = 2")
    assert "inflow = -3." in str(caught.value)
    assert "the level is negative at 2." in str(caught.value).partition("The FMU's own log:")[2]
    assert plant.observer.entered[-1][0] == "plant.fmu"


@backends
@pytest.mark.parametrize("fault", [{"DERIVATIVE_STATUS": "fmi2Error"}, {"DERIVATIVE_STATUS": "fmi2Discard"}])
def test_refused_derivatives_give_way_to_step_tests(backend, fault):
    response, method, reason = first_response(open_plant(lag(**fault), backend=backend))
    assert (method, response.gain.item()) == ("step-test", pytest.approx(2, rel=1e-3))
    assert "declares derivatives, but" in reason


@backends
@pytest.mark.parametrize("declared", [True, False])
def test_instances_never_share_global_state(backend, declared):
    macros = {"GLOBAL_STATE": 1} | ({"ONCE_PER_PROCESS": 1} if declared else {})
    abilities = {"canBeInstantiatedOnlyOncePerProcess": str(declared).lower()}
    fmu = make_fmu("der_x = 2*u - x; y = x;", states={"x": 0.0}, macros=macros, abilities=abilities)
    with open_plant(fmu, backend=backend) as first:
        assert first_response(open_plant(fmu, backend=backend), "step-test")[0].gain == pytest.approx(
            2, rel=1e-3
        )
        assert trajectory(first, [[1.0]]) == pytest.approx(2 * (1 - math.exp(-1)))


@backends
@pytest.mark.parametrize(
    ("action", "text"),
    [
        ('WARN(m->callbacks.componentEnvironment, "too hot: %g K", 300 + time)', ": too hot: 303 K"),
        ("{ m->now += step; return fmi2Warning; }", ' returned "warning".'),
    ],
    ids=["logged", "only returned"],
)
def test_a_warning_is_counted(backend, action, text):
    plant = open_plant(lag(ON_STEP=f"if (time >= 3) {action}"), backend=backend)
    trajectory(plant, [[1.0]] * 7)
    (warning,) = plant.observer.warnings
    assert warning.startswith("plant.fmu warned 4 times, first at t = 3 s: ") and warning.endswith(text)


@backends
def test_what_a_model_prints_through_jmodelica_s_log_is_no_warning(backend):
    line = r'"<%s category=\"warning\"><value name=\"msg\">%s</value></%s>"'
    say = " ".join(
        f'WARN(m->callbacks.componentEnvironment, {line}, "{tag}", "{text}", "{tag}");'
        for tag, text in (("ModelicaMessage", "loading a table"), ("AssertionWarning", "too hot"))
    )
    plant = open_plant(lag(ON_STEP=f"if (time >= 3) {{ {say} }}"), backend=backend)
    trajectory(plant, [[1.0]] * 4)
    assert plant.observer.warnings == ["plant.fmu warned once, at t = 3 s: AssertionWarning: too hot"]


@backends
def test_model_exchange_goes_on_after_a_discard_but_not_after_an_error_that_is_not_logged(backend):
    def run(refusal):
        equations = f"if (time > 2.5 && !m->memory[0]++) {{ {refusal}; }} der_x = u - x; y = x;"
        fmu = make_fmu(equations, states={"x": 0.0}, interfaces=["me"])
        return trajectory(open_plant(fmu, backend=backend), [[1.0]] * 4)[-1]

    say = 'WARN(m->callbacks.componentEnvironment, "too far")'
    assert run(f"{say}; return fmi2Discard") == pytest.approx([1 - math.exp(-4)], rel=1e-5)
    with pytest.raises(RunError, match="failed at t = 2"):
        run("return fmi2Error")


@backends
def test_each_instance_has_a_name_of_its_own(backend, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fmu = make_fmu("y = u;", after_step='fclose(fopen(m->name, "w"));')
    for _ in range(2):
        trajectory(open_plant(fmu, backend=backend), [[1.0]])
    assert len(list(tmp_path.iterdir())) == 2


@needs_pyfmi
def test_pyfmi_agrees_with_fmpy_on_fmi_3():
    (ours, outputs, _), (theirs, their_outputs, _) = (
        follow(open_plant(from_casadi(), backend=backend), "derivatives", [[2.0], [0.5], [1.0]])
        for backend in ("fmpy", "pyfmi")
    )
    assert their_outputs == pytest.approx(outputs)
    assert theirs[-1].gain == pytest.approx(ours[-1].gain)


@needs_pyfmi
def test_what_pyfmi_cannot_do_is_refused():
    with pytest.raises(InputError, match=r"^plant\.backend: PyFMI cannot pass the FMI 3 arrays"):
        open_plant(lags_in_a_row(), backend="pyfmi")
    with pytest.raises(InputError, match="only by Model Exchange"):
        open_plant(lags_in_a_row(), backend="pyfmi", interface="cs")


def test_without_pyfmi_the_message_says_where_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyfmi", None)
    with pytest.raises(InputError, match=r"^plant\.backend: PyFMI is not installed.*conda-forge"):
        open_plant(lag(), backend="pyfmi")
