import collections
import math
import os
import shutil
import sys
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distrel.errors import DistrelError, InputError
from distrel.simulation.outcome import AttemptFailed, Failure
from distrel.simulation.runner import Block, Runner
from tests.support.models import causes, lines, make_model, points, python_model, run

both_ways = pytest.mark.parametrize("isolated", [True, False])


def call(tmp_path, function, *values, **settings):
    return run(make_model(tmp_path, function=function, **settings), *values, isolated=False)


@both_ways
def test_files_of_the_same_name_do_not_clash(tmp_path, isolated):
    text = "def solve(x):\n    import part\n    return part.K * x * float(open('data').read())"
    runners = []
    for k in (2, 3):
        texts = {"model.py": text, "part.py": f"K = {k}", "data": "10"}
        model = make_model(tmp_path / str(k), texts, python="model.py:solve")
        runners.append(Runner(model, None, isolated))
    outcomes = [runner.run(0, points(1), "", threading.Event()) for runner in 2 * runners]
    for runner in runners:
        runner.close()
    assert [outcome.values.item() for outcome in outcomes] == [20, 30, 20, 30]
    assert "part" not in sys.modules
    assert not list(tmp_path.rglob("__pycache__"))


@pytest.mark.parametrize("fate", ["edited", "absent"])
def test_the_model_runs_as_it_was_read(tmp_path, fate):
    texts = {
        "../common/model.py": "import part\ndef solve(x): return part.K * float(open('k').read())",
        "../common/part.py": "K = 2",
        "k": "5",
    }
    (tmp_path / "a" / "job").mkdir(parents=True)
    model = make_model(tmp_path / "a/job", texts, python="../common/model.py:solve", files=["k"])
    (tmp_path / "a/common/part.py").write_text("K = 3")
    if fate == "absent":
        shutil.rmtree(tmp_path / "a")
    assert run(model, 0).values.item() == 10


def test_each_kind_of_failure_costs_only_its_point(tmp_path):
    text = """
        import ctypes, os, re, sys
        def solve(x):
            if x == 1: raise ValueError("no convergence")
            if x == 2: return float("nan")
            if x == 3: ctypes.string_at(0)
            if x == 4: re.match("(a*)*b", "a" * 99)  # Holds the GIL for ever.
            if x == 5: os._exit(7)
            if x == 6: sys.exit(0)
            if x == 7: return None
            if x == 8: return {"other": 1}
            return x
    """
    outcome = run(python_model(tmp_path, text, timeout=2), *range(10))
    expected = "exception nan crash timeout exit_code exception bad_output missing_output"
    assert causes(outcome) == dict(enumerate(expected.split(), start=1))
    np.testing.assert_array_equal(outcome.values[:, 0], [0, *[np.nan] * 8, 9])
    assert outcome.failures[1].message == "ValueError: no convergence"
    assert 'model.py", line 4' in outcome.failures[1].detail
    assert "distrel/simulation" not in outcome.failures[1].detail
    assert "SIGSEGV" in outcome.failures[3].message
    assert 'model.py", line 6' in outcome.failures[3].detail


def test_one_child_serves_many_calls_with_its_cores_and_prints_to_stderr(tmp_path, capfd):
    text = """
        import os
        def solve(x):
            print("chatter")
            return {"pid": os.getpid(), "threads": os.environ["OPENBLAS_NUM_THREADS"]}
    """
    outcome = run(python_model(tmp_path, text, cores=3), 1, 2, 3)
    [(pid, threads)] = np.unique(outcome.values, axis=0)
    assert (pid != os.getpid(), threads) == (True, 3)
    assert capfd.readouterr() == ("", 3 * "chatter\n")


@pytest.mark.parametrize(("retries", "attempts", "failed"), [(0, 1, 1), (1, 2, 1), (5, 3, 0)])
def test_retries(tmp_path, retries, attempts, failed):
    answers = [1.0, math.nan, math.inf]
    outcome = call(tmp_path, lambda x: answers.pop(), 0, retries=retries)
    assert (outcome.attempts, len(outcome.failures)) == (attempts, failed)


@pytest.mark.parametrize(("kills", "failures"), [(1, {}), (2, {0: "crash"})])
def test_a_kill_from_outside_is_forgiven_once(tmp_path, kills, failures):
    text = f"""
        import os
        def solve(x):
            print(file=open("calls", "a"), flush=True)
            if len(open("calls").read()) <= {kills}: os.kill(os.getpid(), 9)
            return x
    """
    outcome = run(python_model(tmp_path, text), 1)
    assert (causes(outcome), outcome.attempts, len(lines(tmp_path / "calls"))) == (failures, 1, 2)


def test_models_may_use_multiprocessing(tmp_path):
    text = """
        import multiprocessing
        def square(x): return x * x
        def solve(x):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                return sum(pool.map(square, [x, 2 * x]))
    """

    def cube(x):
        return x**3

    def solve(x):
        import multiprocessing

        with multiprocessing.get_context("fork").Pool(1) as pool:
            return sum(pool.map(cube, [x, 2 * x]))

    assert run(python_model(tmp_path, text), 1).values.item() == 5
    assert run(make_model(tmp_path, function=solve), 1).values.item() == 9


@both_ways
def test_a_model_that_cannot_be_imported_blames_no_point(tmp_path, isolated):
    model = python_model(tmp_path, "import absent_library\ndef solve(x): return x")
    with pytest.raises(DistrelError, match=r"(?s)cannot be loaded.*absent_library"):
        run(model, 1, isolated=isolated)


def test_a_callable_that_cannot_travel_is_refused_but_runs_in_process(tmp_path):
    lock = threading.Lock()
    model = make_model(tmp_path, function=lambda x: x + lock.locked())
    assert run(model, 2, isolated=False).values.item() == 2
    with pytest.raises(InputError, match="cannot be sent to another process"):
        model.portable()


@pytest.mark.parametrize(
    "function",
    [
        lambda x, k: x * k,
        lambda k, x, /: x**k + 3,
        lambda **named: np.array([named["x"] * named["k"]]),
        lambda *values: values[0] * values[1],
        lambda x, other=4: {"y": str(x * other)},
        lambda x: collections.namedtuple("Result", "y")(4 * x),
    ],
)
def test_ways_to_take_variables_and_give_outputs(tmp_path, function):
    assert call(tmp_path, function, 1, constants={"k": 4}).values.item() == 4


@pytest.mark.parametrize(
    ("returned", "cause"),
    [(True, "bad_output"), ([1, 2], "bad_output"), ({}, "missing_output"), ((-1) ** 0.5, "nan")],
)
def test_what_is_no_number_is_never_read_as_one(tmp_path, returned, cause):
    assert causes(call(tmp_path, lambda x: returned, 1)) == {0: cause}


def test_outputs_that_no_limit_state_uses_cannot_fail_a_point(tmp_path):
    returned = {"y": 1, "note": "fine", "history": [1, 2], "life": math.inf}
    outcome = call(tmp_path, lambda x: returned, 1, required=["y"])
    assert not outcome.failures
    assert (outcome.names, outcome.values.tolist()) == (("y", "life"), [[1, math.inf]])
    assert outcome.failures_given({"y": 1, "z": 1})[0].cause == "missing_output"


@given(bad=st.sets(st.integers(0, 39)), blank=st.sets(st.integers(0, 39)))
@pytest.mark.slow
def test_a_vectorized_error_is_traced_to_its_points(tmp_path_factory, bad, blank):
    def solve(x):
        if bad & set(x):
            raise ValueError
        return np.where(np.isin(x, list(blank)), np.nan, 2 * x)

    outcome = call(tmp_path_factory.getbasetemp(), solve, *range(40), vectorized=True)
    assert causes(outcome) == dict.fromkeys(blank, "nan") | dict.fromkeys(bad, "exception")
    good = sorted(set(range(40)) - bad - blank)
    assert outcome.values[good].ravel().tolist() == [2 * x for x in good]


def test_a_large_block_is_one_call_and_a_hopeless_one_is_given_up(tmp_path):
    calls = []
    outcome = call(tmp_path, lambda x: calls.append(x) or -x, *range(10**5), vectorized=True)
    assert (len(calls), outcome.values[-1, 0]) == (1, 1 - 10**5)
    outcome = call(tmp_path, lambda x: calls.append(x) or 1 / 0, *range(10**5), vectorized=True)
    assert len(outcome.failures) == 10**5
    assert len(calls) < 300


def test_one_number_for_a_block_must_be_a_true_constant(tmp_path):
    assert call(tmp_path, lambda x: 7, 1, 2, vectorized=True).values.tolist() == [[7], [7]]
    with pytest.raises(DistrelError, match="1 values of g for 2 points"):
        call(tmp_path, lambda x: np.min(x), 1, 2, vectorized=True)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
@pytest.mark.parametrize("stack", [np.array, np.column_stack])
def test_a_vectorized_array_may_have_its_points_first_or_last(tmp_path, stack, count):
    x = np.arange(1.0, count + 1)
    model = lambda x: {"y": stack([x, 10 * x, 100 * x])}  # noqa: E731
    outcome = call(tmp_path, model, *x, vectorized=True, required=["y"])
    np.testing.assert_array_equal(outcome.outputs["y"], np.outer(x, [1, 10, 100]))


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        ([], "has 0 values"),
        (np.ones(100_001), "has 100001 values; an array may have up to 100000"),
        ([1, 2, math.nan], "y[2] is not a finite number"),
    ],
)
def test_an_array_that_cannot_be_used_fails_its_point(tmp_path, returned, words):
    outcome = call(tmp_path, lambda x: {"y": returned}, 1, required=["y"])
    assert words in outcome.failures[0].message


def test_a_passing_fault_is_neither_retried_nor_traced_to_a_point(tmp_path):
    attempts = []

    def attempt(rows):
        attempts.append(rows)
        raise AttemptFailed(Failure("exception", "the server is down", transient=True))

    model = make_model(tmp_path, function=lambda x: x, vectorized=True, retries=3)
    block = Block(4, model, attempt, threading.Event())
    block.run(0, "here")
    assert (len(attempts), sorted(block.failures)) == (1, [0, 1, 2, 3])


@pytest.mark.parametrize("annotation", ["int", "'int'", "int | None", "np.int64"])
def test_a_whole_number_is_an_int_where_the_model_asks_for_one(tmp_path, annotation):
    text = f"""
        import numpy as np
        def solve(x, n: {annotation}, m, k: int): return {{"y": [len(range(n)), m.is_integer(), k]}}
    """
    model = python_model(tmp_path, text, constants={"n": 3, "m": 2, "k": 0.5}, required=["y"])
    assert run(model, 2, isolated=False).outputs["y"].tolist() == [[3, 1, 0.5]]


def test_a_float_that_should_have_been_an_int_says_how_to_ask(tmp_path):
    outcome = call(tmp_path, lambda x, n: sum(range(n)), 1, constants={"n": 3})
    assert "`n: int`" in outcome.failures[0].message
