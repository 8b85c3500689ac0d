"""python -m benchmarks [NAME ...] runs the named benchmarks, or all, and prints their tables."""

import argparse
import importlib
import os
import platform
import subprocess
import sys

NAMES = (
    "tracker",
    "frame_path",
    "simulation",
    "pace",
    "long_run",
    "feeder",
    "start_up",
    "stiffness",
    "console",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of: {', '.join(NAMES)}")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"{', '.join(unknown)} is not one of: {', '.join(NAMES)}")
    if len(names) > 1:
        # A process for each, so that none inherits the memory or the threads of another.
        runs = [subprocess.run([sys.executable, "-m", "benchmarks", n], check=False) for n in names]
        sys.exit(max(abs(run.returncode) for run in runs))
    machine = f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
    print(f"\n## {names[0]} ({platform.system()}, {machine})\n\n| Measure | Figure |\n|---|---|")
    for label, figure in importlib.import_module(f"benchmarks.{names[0]}").measure():
        print(f"| {label} | {figure} |")


if __name__ == "__main__":
    main()
