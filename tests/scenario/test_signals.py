import numpy as np
import pytest

from ofo_cosim import InputError, RunError
from tests.support import run_example


@pytest.mark.parametrize(
    ("signal", "expected"),
    [
        (1.2, [1.2] * 6),
        ({"steps": [[0, 1], [2.1, 2]]}, [1, 1, 1, 2, 2, 2]),  # 3 × 0.7 is just below 2.1
        ({"ramps": [[0.7, 1], [2.1, 2], [2.1, 0]]}, [1, 1, 1.5, 0, 0, 0]),
        ({"expression": "1 + sin(time)"}, 1 + np.sin(0.7 * np.arange(6))),
    ],
)
def test_a_signal_is_logged_at_each_interval(tmp_path, signal, expected):
    result = run_example("cstr", tmp_path, {"signals.r": signal, "time.interval": 0.7, "time.steps": 5})
    np.testing.assert_allclose(result.signals["r"], expected, atol=1e-12)


def test_an_expression_is_logged_and_checked_between_the_rows(tmp_path):
    result = run_example("cstr", tmp_path, {"signals.r.expression": "1 + sin(time/99)/4", "time.steps": 2})
    times = result["trace/time"]
    assert len(times) > 10
    np.testing.assert_allclose(result["trace/signals/r"], 1 + np.sin(times / 99) / 4, atol=1e-12)
    with pytest.raises(RunError, match=r"signals\.r\.expression: gives inf at t = 30 s"):
        run_example("cstr", tmp_path, {"signals.r.expression": "1 + 1/(time - 30)^2", "time.steps": 2})


@pytest.mark.parametrize(("interpolation", "expected"), [(None, [1, 1, 2, 2]), ("linear", [1, 1.5, 2, 2])])
def test_between_and_past_the_samples_of_a_file(tmp_path, interpolation, expected):
    table = tmp_path / "set points é.csv"
    table.write_text("Time [min];Target\n0;1\n2;2\n")
    signal = {"file": table, "column": "target", "interpolation": interpolation}
    result = run_example("cstr", tmp_path, {"signals.r": signal, "time.steps": 3})
    assert result.signals["r"].tolist() == expected
    assert any("the last value holds" in note for note in result.notes)


def test_times_that_miss_the_run_are_refused(tmp_path):
    table = tmp_path / "r.csv"
    table.write_text("time,r\n1772352000,1\n1772352060,2\n")
    with pytest.raises(InputError, match=r"signals\.r.*miss the run.*Set start"):
        run_example("cstr", tmp_path, {"signals.r.file": table})
    result = run_example(
        "cstr", tmp_path, {"signals.r.file": table, "signals.r.start": 1772352000, "time.steps": 1}
    )
    assert result.signals["r"].tolist() == [1, 2]
