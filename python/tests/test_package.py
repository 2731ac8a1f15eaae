"""The manual's programs, and the ways to install the package."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import hsssolve
import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PROGRAMS = [text for page in PAGES for text in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)]


def run(*command: str | Path, cwd: Path, **variables: str) -> None:
    subprocess.run(command, cwd=cwd, env=os.environ | variables, check=True)


@pytest.mark.parametrize("number", range(len(PROGRAMS)))
def test_a_program_of_the_manual(number: int, tmp_path: Path) -> None:
    run(sys.executable, "-c", PROGRAMS[number], cwd=tmp_path, MPLBACKEND="agg")


@pytest.mark.parametrize("example", sorted(ROOT.glob("python_examples/*.py")), ids=lambda path: path.stem)
def test_an_example(example: Path, tmp_path: Path) -> None:
    run(sys.executable, example, cwd=tmp_path, MPLBACKEND="agg")


def test_the_installed_package() -> None:
    assert hsssolve.__version__ == metadata.version("hsssolve")
    assert (Path(hsssolve.__file__).parent / "py.typed").exists()


def test_a_wheel_from_a_git_url(tmp_path: Path) -> None:
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in ["cmake", "include", "python"]:
        shutil.copytree(ROOT / folder, source / folder)
    for file in [".gitignore", "Cargo.toml", "CMakeLists.txt", "LICENSE", "pyproject.toml"]:
        shutil.copy(ROOT / file, source)
    for command in ["init -q", "add .", "-c user.name=test -c user.email= commit -qm test"]:
        run("git", *command.split(), cwd=source)
    # Cargo would take a clone's files for new, and build again. So it is sent to the checkout.
    cargo = tmp_path / "cargo"
    cargo.write_text(f'#!/bin/sh\ncd {shlex.quote(str(ROOT))} && exec cargo "$@"\n')
    cargo.chmod(0o755)
    target = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")

    pip = [sys.executable, "-m", "pip", "--no-cache-dir"]
    options = ["--no-deps", "--no-build-isolation", f"--config-settings=cmake.define.HSSSOLVE_CARGO={cargo}"]
    run(*pip, "wheel", *options, f"git+{source.as_uri()}", cwd=tmp_path, CARGO_TARGET_DIR=str(target))
    shutil.rmtree(source)
    (wheel,) = tmp_path.glob("hsssolve-*-py3-none-linux_*.whl")
    run(*pip, "install", "--no-deps", "--target", site, wheel, cwd=tmp_path)
    program = f"{PROGRAMS[0]}\nassert hsssolve.__file__.startswith({str(site)!r})"
    run(sys.executable, "-c", program, cwd=tmp_path, MPLBACKEND="agg", PYTHONPATH=str(site))
