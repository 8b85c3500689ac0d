"""Messages are written for the command line. The console shows them with its own buttons named."""

import re
from functools import lru_cache

_BUTTONS = {
    "calibrate": "the Calibration page",
    "resume": "Past runs › Finish run",
    "analyze": "Past runs › Analyse again",
    "export": "Past runs › Export CSV",
    "doctor": "the status bar",
    "run": "the Queue page",
    "plan": "the Experiment page",
}
# The first that fits a place wins, so whole sentences come before the bare commands.
_PHRASES = (
    (
        r"tweezers calibrate --resume \S+ --micrometer \S+ --pitch-um \S+",
        "on the Calibration page, press Continue from file, choose the micrometer's image in "
        "step 1, and press Redo.",
    ),
    (r'tweezers calibrate --resume "[^"]*"', "press Continue from file on the Calibration page."),
    (r"Catch (?:a bead|one in the trap) \(`tweezers gui`\)", "Press Catch bead"),
    (r" \(`tweezers gui`\)", ""),
    (r"Measure it with `tweezers calibrate`", "Measure it in step 1 of the Calibration page"),
    (r"Name the folder that `tweezers run` printed", "Choose the folder of a run"),
    (r"Name that rig with --rig", "Open that rig from the Rig menu"),
    (r" Open the rig again to light it\.", ""),
    (r"Give --out a new name", "Choose a new name"),
    (r"another --out", "another folder"),
    (r"([Rr])un `tweezers doctor[^`]*`", r"\1ead the status bar, and try Rig › Reconnect"),
    (r"\bRun (?=`tweezers )", "Use "),
    (r"\brun (?=`tweezers )", "use "),
    *((rf"`tweezers {command}\b[^`]*`", button) for command, button in _BUTTONS.items()),
)


@lru_cache(maxsize=256)
def in_console_words(text: str) -> str:
    for pattern, words in _PHRASES:
        text = re.sub(pattern, words, text)
    return text
