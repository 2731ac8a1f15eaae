"""The tables of scenes in docs/figures.md. Usage: tables.py [SECTION...]

A solver's time is that of the coarsest grid which was found to reach the error. The search goes in steps of 8% from a
given start. A short run is the best of three.
"""

import dataclasses
import functools
import resource
import sys
from collections.abc import Callable

import differences
import numpy as np
import problems
from problems import GLASS, Array, Problem, Run

# It is given the points per wavelength in vacuum.
Solve = Callable[[float], Run]

STEP = 1.08
# The search gives up after so many steps. Runs of fewer seconds are repeated.
MOST_STEPS = 2
SHORT = 3


def header(columns: str) -> None:
    print(f"\n| {columns} |\n{'|---' * (columns.count('|') + 1)}|")


def row(*cells: object) -> None:
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|")


def error(run: Run, known: Array) -> float:
    """Over the first receivers and sources, as far as both have them."""
    rows, columns = np.minimum(run.u.shape, known.shape)
    return float(
        np.linalg.norm(run.u[:rows, :columns] - known[:rows, :columns]) / np.linalg.norm(known[:rows, :columns])
    )


def best(solve: Callable[[], Run], first: Run | None = None) -> Run:
    run = first or solve()
    return run if run.seconds > SHORT else min(run, solve(), solve(), key=lambda run: run.seconds)


def coarsest(solve: Solve, known: Array, goal: float, points: float) -> tuple[float, Run]:
    """If no grid reaches the goal, this is the finest that was tried."""
    run = solve(points)
    is_good = error(run, known) <= goal
    for _ in range(MOST_STEPS):
        other = points / STEP if is_good else points * STEP
        trial = solve(other)
        if is_good and error(trial, known) > goal:
            break
        points, run = other, trial
        if not is_good and error(trial, known) <= goal:
            break
    return points, best(lambda: solve(points), run)


COMPARISON = "problem | goal | solver | points per wavelength | error | seconds | over the peer's"


def compare(name: str, problem: Problem, known: Array, goal: float, starts: tuple[float, float], absorber: int) -> None:
    """The searches of the peer and of the scene begin at the `starts`, and take only the sources that are `known`."""
    few = dataclasses.replace(problem, sources=problem.sources[: known.shape[1]])
    checked = dataclasses.replace(problem, receivers=problem.receivers[: len(known)])
    points, theirs = coarsest(functools.partial(differences.solve, checked, absorber=absorber), known, goal, starts[0])
    row(name, f"{goal:.0e}", "nine points on MUMPS", points, f"{error(theirs, known):.1e}", theirs.seconds, "")
    points, ours = coarsest(functools.partial(few.solve, accuracy=goal), known, goal, starts[1])
    if len(few.sources) < len(problem.sources):
        ours = best(lambda: problem.solve(points, goal))
    row("", "", "hsssolve", points, f"{error(ours, known):.1e}", ours.seconds, ours.seconds / theirs.seconds)


def convergence() -> None:
    header("far field of | points per wavelength | error | seconds")
    ridge = problems.ridge()
    cases = [
        ("glass, TM", problems.disk(5, beta=GLASS), GLASS**0.5, (10, 20, 40)),
        ("glass, TE", problems.disk(2, alpha=1 / GLASS), GLASS**0.5, (10, 20, 40)),
        ("copper, TM", problems.disk(2, beta=-8e4 + 1.5e6j), 1, (25, 50, 100)),
        ("smooth density", ridge, 1, (6, 12, 24)),
    ]
    for name, problem, index, densities in cases:
        known = ridge.solve(60, 1e-10).u if problem is ridge else problems.series(problem)
        for points in densities:
            run = best(functools.partial(problem.solve, index * points, 1e-8))
            row(name, points, f"{error(run, known):.1e}", run.seconds)


def disks() -> None:
    header(COMPARISON)
    cases = [(16, 1e-3, (11.2, 11.8), 8), (16, 1e-4, (22.5, 17.2), 16), (48, 1e-3, (11.7, 12.9), 12)]
    for wavelengths, goal, starts, absorber in cases:
        for waves in (1, 32):
            problem = problems.disk(wavelengths, beta=GLASS, waves=waves)
            name = f"{wavelengths} wavelengths, {'one wave' if waves == 1 else f'{waves} waves'}"
            compare(name, problem, problems.series(problem)[:, :1], goal, starts, absorber)


def series_of_born() -> None:
    import born

    header("problem | solver | points per wavelength | error | seconds")
    problem = problems.disk(16, beta=GLASS)
    known = problems.series(problem)
    theirs = born.solve(problem, 9, 10, 1e-4)
    _, ours = coarsest(functools.partial(problem.solve, accuracy=1e-3), known, error(theirs, known), 8.2)
    for solver, run in (("macromax", theirs), ("hsssolve", ours)):
        row("16 wavelengths, one wave", solver, float(run.points), f"{error(run, known):.1e}", run.seconds)


def polarization() -> None:
    problem = problems.disk(16, alpha=1 / GLASS)
    header(COMPARISON)
    compare("TE, 16 wavelengths", problem, problems.series(problem), 1e-2, (35, 11.5), 20)
    compare("TE, 16 wavelengths", problem, problems.series(problem), 1e-3, (90, 22), 30)
    header("wavelengths | unknowns | TM (s) | error | TE (s) | error")
    for wavelengths in (8, 16, 32, 64):
        cells: list[object] = []
        for disk in (problems.disk(wavelengths, beta=GLASS), problems.disk(wavelengths, alpha=1 / GLASS)):
            run = best(functools.partial(disk.solve, 21, 1e-3))
            cells += [run.seconds, f"{error(run, problems.series(disk)):.1e}"]
        row(wavelengths, run.unknowns, *cells)


def angles() -> None:
    header("plane waves | angles | error | seconds")
    for waves in (100, 3000):
        problem = problems.disk(8, beta=GLASS, waves=waves, angles=3000)
        run = best(functools.partial(problem.solve, 21, 1e-4))
        row(waves, 3000, f"{error(run, problems.series(problem)):.1e}", run.seconds)


def estimate() -> None:
    header("problem | accuracy | error | seconds | unknowns | its last grid alone (s)")
    cases = [
        ("TM, 16 wavelengths", problems.disk(16, beta=GLASS)),
        ("TE, 4 wavelengths", problems.disk(4, alpha=1 / GLASS)),
    ]
    for name, problem in cases:
        for accuracy in (1e-2, 1e-3, 1e-4):
            run = best(functools.partial(problem.solve, None, accuracy))
            alone = best(functools.partial(problem.solve, run.points, accuracy))
            row(
                name,
                f"{accuracy:.0e}",
                f"{error(run, problems.series(problem)):.1e}",
                run.seconds,
                run.unknowns,
                alone.seconds,
            )


def finer(problem: Problem, points: float, sources: int, receivers: int | None = None) -> Array:
    """Stands for the true field of the first sources and receivers."""
    some = dataclasses.replace(problem, sources=problem.sources[:sources], receivers=problem.receivers[:receivers])
    return some.solve(points, 1e-5).u


def imaging() -> None:
    header(COMPARISON)
    problem = problems.imaging()
    compare("ring of 256", problem, finer(problem, 6, 4, 32), 1e-3, (6.6, 4.3), 10)


def surroundings() -> None:
    header(COMPARISON)
    problem = problems.metasurface()
    compare("metasurface", problem, finer(problem, 45, 1), 1e-3, (28, 21), 30)
    problem = problems.earth()
    known = finer(problem, 30, 4)
    compare("earth, 100 shots", problem, known, 1e-2, (11, 9), 20)
    compare("earth, 100 shots", problem, known, 1e-3, (30, 18), 24)


def record() -> None:
    header("wavelengths | points per wavelength | unknowns | seconds | peak (GB) | distance from the last row")
    problem, rows = problems.tissue(500), []
    for points in (5.0, 6.5):
        run = problem.solve(points, 1e-4)
        rows.append((points, run, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9))
    for points, earlier, peak in rows:
        row(500, points, earlier.unknowns, earlier.seconds, peak, f"{error(earlier, run.u):.1e}")


SECTIONS = [convergence, disks, series_of_born, polarization, angles, estimate, imaging, surroundings, record]


def main(names: list[str]) -> None:
    sections = {section.__name__: section for section in SECTIONS}
    if unknown := set(names) - set(sections):
        sys.exit(f"There is no section {unknown.pop()}. There are: {', '.join(sections)}.")
    for name in names or [name for name in sections if name != "record"]:
        print(f"\n### {name}")
        sections[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
