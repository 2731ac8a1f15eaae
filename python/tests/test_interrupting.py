"""Progress, cancellation, signals, and the end of the interpreter."""

import io
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path

import hsssolve
import numpy as np
import pytest
from hsssolve import CancelledError, Solver
from problem import GRID, N, on_grid
from tqdm import tqdm


def waves(side: int) -> Solver:
    solver = Solver(hsssolve.Grid(side, side, spacing=1 / side), complex)
    solver.set_green_kernel("helmholtz", 0.4 * side, order=4)
    solver.set_coefficients(b=np.random.default_rng(0).random(solver.unknowns) * (0.4 * side) ** 2)
    return solver


def run(program: str) -> None:
    """It must end well and in silence."""
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")


def test_progress(capsys: pytest.CaptureFixture[str]) -> None:
    solver, fractions = on_grid(), []
    solver.factor(progress=fractions.append)
    assert fractions == sorted(fractions) and fractions[-1] == 1
    assert capsys.readouterr().err == ""
    solver.compress(progress=True)
    assert capsys.readouterr().err.endswith("#] 100%\n")
    with pytest.raises(CancelledError, match="<lambda> returned True at 0%.*tqdm"):
        solver.factor(progress=lambda fraction: True)


@pytest.mark.parametrize("total", [None, 1, 500])
def test_a_tqdm_bar(total: int | None) -> None:
    screen = io.StringIO()
    with tqdm(total=total, file=screen, mininterval=0) as bar:
        on_grid().factor(progress=bar)
        assert bar.n == bar.total == (total or 100) and "100%" in screen.getvalue()


def test_ctrl_c_cancels_while_no_python_runs() -> None:
    """The signal comes from another thread, which also shows that the GIL is free."""
    solver = waves(500)
    started, handler = threading.Event(), signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=lambda: started.wait() and os.kill(os.getpid(), signal.SIGINT), daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        solver.factor(progress=lambda fraction: started.set())
    assert "no factor" in solver.report()
    assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler


@pytest.mark.parametrize(
    "call",
    [
        lambda s, f, progress: s.solve(f, progress=progress),
        lambda s, f, progress: s.solve_preconditioned(f[:, :3], s, progress=progress),
        lambda s, f, progress: s.apply_inverse(f, progress=progress),
        lambda s, f, progress: s.apply(f, progress=progress),
        lambda s, f, progress: s.evaluate_on_grid(f, progress=progress),
        lambda s, f, progress: s.log_determinant(progress=progress),
        lambda s, f, progress: s.estimate_memory(progress=progress),
        lambda s, f, progress: s.save("factor", progress=progress),
        lambda s, f, progress: s.save("factor") or s.load("factor", progress=progress),
    ],
)
def test_ctrl_c_stops_a_call_on_its_way(call: Callable, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
    solver, fractions = waves(96), []
    solver.set_expected_solves(1)
    solver.factor()
    f = np.random.default_rng(0).random((solver.unknowns, 33))

    def interrupt(fraction: float) -> None:
        fractions.append(fraction)
        if fraction > 0:
            signal.raise_signal(signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        call(solver, f, interrupt)
    signal.signal(signal.SIGINT, handler)
    assert 0 < fractions[-1] < 1
    fractions.clear()
    call(solver, f, fractions.append)
    assert fractions == sorted(fractions) and fractions[-1] == 1


def test_a_long_field_call_can_be_cancelled() -> None:
    solver = Solver(GRID)
    solver.set_green_kernel("laplace", order=4)
    targets = np.random.default_rng(0).random((30_000, 2)) + 5
    with pytest.raises(CancelledError):
        solver.evaluate(targets, np.ones(N), progress=lambda fraction: fraction > 0)


def test_the_actions_of_signals_stay_as_they_are() -> None:
    run("""
import ctypes, faulthandler, os, signal, tempfile
from problem import on_grid

def handler_and_flags(number):
    action = (ctypes.c_uint64 * 32)()
    ctypes.CDLL(None).sigaction(number, None, action)
    return action[0], action[17] & 0xFFFFFFFF

def check(fraction=None):
    assert [handler_and_flags(number) for number in numbers] == before
    size = os.fstat(log.fileno()).st_size
    signal.raise_signal(signal.SIGTERM)
    assert os.fstat(log.fileno()).st_size > size

numbers, log = [signal.SIGUSR1, signal.SIGTERM], tempfile.TemporaryFile()
for number in numbers:
    signal.signal(number, lambda *arguments: None)
signal.siginterrupt(signal.SIGUSR1, False)
faulthandler.register(signal.SIGTERM, log, chain=True)
before = [handler_and_flags(number) for number in numbers]
on_grid().factor(progress=check)
check()
""")


@pytest.mark.parametrize("work", ["waves(100).factor()", "on_grid().factor()", "on_grid().factor(progress=nap)"])
def test_the_interpreter_ends_while_a_daemon_computes(work: str) -> None:
    """The last object to go keeps the interpreter in its exit until the daemon has asked for the GIL."""
    run(f"""
import threading, time
from test_interrupting import on_grid, waves

class Slow:
    def __del__(self, sleep=time.sleep):
        sleep(1)

def nap(fraction):
    time.sleep(0.2)

def work():
    while True:
        {work}

time.slow = Slow()
threading.Thread(target=work, daemon=True).start()
time.sleep(0.3)
""")
