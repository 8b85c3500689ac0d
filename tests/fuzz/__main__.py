"""Coverage-guided fuzzing with atheris: `python -m tests.fuzz tables|journal [CPU_SECONDS]`.

An input that raises anything but a clear error, or that hangs, ends it with a traceback, and is
left in build/fuzz. What was learnt there is kept for the next time.
"""

import importlib
import os
import signal
import sys
import tempfile
import time
from pathlib import Path

import atheris

HANG_CPU_S = 10


def hung(*_):
    raise SystemError(f"One input took over {HANG_CPU_S} s.")


def main(name, cpu_s=300):
    own = ["tweezers_ctl.tables", "tweezers_ctl.traces", "tweezers_ctl.storage"]
    with atheris.instrument_imports(include=own, enable_loader_override=False):
        reader = importlib.import_module(f"tests.fuzz.{name}")
    corpus = Path("build/fuzz", name).resolve()
    corpus.mkdir(parents=True, exist_ok=True)
    scratch = tempfile.TemporaryDirectory()
    for number, seed in enumerate(reader.seeds(Path(scratch.name, "seeds"))):
        (corpus / f"seed-{number}").write_bytes(seed)
    ends_s, tried = time.process_time() + float(cpu_s), 0

    def one(content):
        nonlocal tried
        if time.process_time() > ends_s:  # libFuzzer's own limits go by the wall clock.
            print(f"{name}: {tried:,} inputs in {cpu_s} s of CPU, no traceback and no hang")
            sys.stdout.flush()
            scratch.cleanup()
            os._exit(0)
        tried += 1
        signal.setitimer(signal.ITIMER_PROF, HANG_CPU_S)
        reader.read(content, Path(scratch.name))

    def mutate(content, most_bytes, seed):
        return (reader.mutated(content, seed) or atheris.Mutate(content, most_bytes))[:most_bytes]

    signal.signal(signal.SIGPROF, hung)
    flags = [f"-artifact_prefix={corpus}-", "-timeout=1200", f"-max_len={reader.MOST_BYTES}"]
    atheris.Setup([sys.argv[0], str(corpus), *flags], one, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
