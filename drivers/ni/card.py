"""The tasks that the rig runs on its NI card. Callers translate the errors."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import nidaqmx
import numpy as np
from nidaqmx.constants import AcquisitionType, Edge, LineGrouping, RegenerationMode, TaskMode
from nidaqmx.stream_readers import DigitalSingleChannelReader
from nidaqmx.stream_writers import AnalogMultiChannelWriter, DigitalSingleChannelWriter
from nidaqmx.system import System

from drivers.deflector import Floats
from drivers.errors import DeviceUnavailableError
from drivers.settings import CARD_RANGE_VOLTS, SAMPLE_CLOCK, CardSettings, SyncSettings

CALL_TIMEOUT_S = 2.0
_STAMP_BUFFER = 1 << 20
_FASTEST_CAMERA_HZ = 10_000.0
_TRIGGER_WIDTH_S = 200e-6
_READ_BACKS = 8


class Card:
    """Never resets the device, which would put out a parked trap."""

    def __init__(self, settings: CardSettings, sync: SyncSettings) -> None:
        self.name, self.stamp_lag_s = settings.card, sync.filter_s
        self._settings, self._sync = settings, sync
        self.has_words = bool(settings.digital_lines)

    def identify(self) -> str:
        """Model and serial number, once the card is known to be there and large enough."""
        devices = System.local().devices
        names = [name for name in devices.device_names if name]
        if self.name.lower() not in map(str.lower, names):
            raise DeviceUnavailableError(
                f"There is no NI card named {self.name}; NI-DAQmx knows "
                f"{', '.join(names) or 'none'}. Plug the card in, or set "
                "hardware.deflector.card to its name in NI MAX."
            )
        device = devices[self.name]
        outputs = [name.split("/")[-1] for name in device.ao_physical_chans.channel_names]
        if missing := [name for name in self._settings.outputs if name not in outputs]:
            raise DeviceUnavailableError(
                f"Card {self.name} ({device.product_type}) has no output {', '.join(missing)}. "
                f"It has {', '.join(outputs) or 'none'}, and the deflector needs "
                f"{len(self._settings.outputs)}. Correct the outputs in [hardware.deflector], or "
                "use a card such as the 6363 or 6343."
            )
        if wanted := self._settings.digital_lines:
            lines = {name.split("/", 1)[-1] for name in device.do_lines.channel_names}
            if missing := [name for name in wanted if name not in lines]:
                raise DeviceUnavailableError(
                    f"Card {self.name} ({device.product_type}) lacks {len(missing)} of the digital "
                    f"lines, from {missing[0]} on. Correct the lines in [hardware.deflector], or "
                    "use a card with 32 clocked lines, such as the 6363 or 6343."
                )
        return f"NI {device.product_type} {device.serial_num:08X}"

    def check_free(self, sample_rate_hz: float) -> None:
        """Reserve the outputs, the counter and their routes for a moment. No voltage changes."""
        with self.stream_task(sample_rate_hz, 1000) as output, self.stamp_task() as stamps:
            output.control(TaskMode.TASK_RESERVE)
            stamps.control(TaskMode.TASK_RESERVE)
            if self.has_words:
                with self.word_task(sample_rate_hz, 1000) as words:
                    words.control(TaskMode.TASK_RESERVE)

    def stream_task(self, sample_rate_hz: float, buffer_samples: int) -> nidaqmx.Task:
        """Clocked output that stops with an error rather than play old samples again."""
        with _building() as task:
            self._add_outputs(task, self._settings.outputs)
            _clock_output(task, "", sample_rate_hz, buffer_samples)
            if (counted := self._sync.counted_terminal) != SAMPLE_CLOCK:
                task.export_signals.samp_clk_output_term = f"/{self.name}/{counted}"
        return task

    def word_task(self, sample_rate_hz: float, buffer_samples: int) -> nidaqmx.Task:
        """The digital lines, in step with the stream. Start it first: it waits for that clock."""
        with _building() as task:
            self._add_lines(task)
            _clock_output(task, f"/{self.name}/{SAMPLE_CLOCK}", sample_rate_hz, buffer_samples)
        return task

    def stamp_task(self) -> nidaqmx.Task:
        """Counts output samples, and stores the count at each camera pulse or trigger."""
        sync = self._sync
        if sync.mode == "triggered":
            source, edge = f"{sync.trigger_counter.capitalize()}InternalOutput", Edge.RISING
        else:
            source, edge = sync.pulse_terminal, Edge[sync.pulse_edge.upper()]
        with _building() as task:
            counter = task.ci_channels.add_ci_count_edges_chan(f"{self.name}/{sync.stamp_counter}")
            counter.ci_count_edges_term = f"/{self.name}/{sync.counted_terminal}"
            task.timing.cfg_samp_clk_timing(
                _FASTEST_CAMERA_HZ,
                source=f"/{self.name}/{source}",
                active_edge=edge,
                sample_mode=AcquisitionType.CONTINUOUS,
                samps_per_chan=_STAMP_BUFFER,
            )
            if sync.filter_s:  # The slow edge of an open collector can clock twice.
                task.timing.samp_clk_dig_fltr_min_pulse_width = sync.filter_s
                task.timing.samp_clk_dig_fltr_enable = True
        return task

    def start_triggers(self, rate_hz: float) -> tuple[nidaqmx.Task, float]:
        """A running pulse train for the camera, and its rate as the card took it."""
        with _building() as task:
            pulses = task.co_channels.add_co_pulse_chan_freq(
                f"{self.name}/{self._sync.trigger_counter}",
                freq=rate_hz,
                duty_cycle=min(_TRIGGER_WIDTH_S * rate_hz, 0.5),
            )
            pulses.co_pulse_term = f"/{self.name}/{self._sync.trigger_terminal}"
            task.timing.cfg_implicit_timing(sample_mode=AcquisitionType.CONTINUOUS)
            task.start()
            return task, float(pulses.co_pulse_freq)

    def write_steady(self, outputs: Sequence[str], volts: Floats) -> None:
        """Set outputs without a clock. They keep these voltages after the task is gone."""
        with nidaqmx.Task() as task:
            self._add_outputs(task, outputs)
            writer = AnalogMultiChannelWriter(task.out_stream, auto_start=True)
            writer.write_one_sample(np.ascontiguousarray(volts), timeout=CALL_TIMEOUT_S)

    def write_steady_port(self, port: int) -> None:
        with nidaqmx.Task() as task:
            self._add_lines(task)
            writer = DigitalSingleChannelWriter(task.out_stream, auto_start=True)
            writer.write_one_sample_port_uint32(port, timeout=CALL_TIMEOUT_S)

    def read_back(self) -> tuple[Floats, int]:
        """The voltages on the outputs now, through the card's internal channels, and the port."""
        with nidaqmx.Task() as task:
            for output in self._settings.outputs:
                task.ai_channels.add_ai_voltage_chan(
                    f"{self.name}/_{output}_vs_aognd",
                    min_val=-CARD_RANGE_VOLTS,
                    max_val=CARD_RANGE_VOLTS,
                )
            volts = np.median(np.atleast_2d(task.read(_READ_BACKS, timeout=CALL_TIMEOUT_S)), axis=1)
        if not self.has_words:
            return volts, 0
        with nidaqmx.Task() as task:
            self._add_lines(task)  # As outputs: an input task would let go of the lines.
            reader = DigitalSingleChannelReader(task.in_stream)
            return volts, int(reader.read_one_sample_port_uint32(timeout=CALL_TIMEOUT_S))

    def _add_lines(self, task: nidaqmx.Task) -> None:
        """Bit n of a sample is line n, whichever lines the channel has."""
        lines = ",".join(f"{self.name}/{line}" for line in self._settings.digital_lines)
        task.do_channels.add_do_chan(lines, "words", LineGrouping.CHAN_FOR_ALL_LINES)

    def _add_outputs(self, task: nidaqmx.Task, outputs: Sequence[str]) -> None:
        # Always the same range: a change of range would make the held voltages jump.
        for output in outputs:
            task.ao_channels.add_ao_voltage_chan(
                f"{self.name}/{output}", min_val=-CARD_RANGE_VOLTS, max_val=CARD_RANGE_VOLTS
            )


def _clock_output(task: nidaqmx.Task, source: str, rate_hz: float, buffer_samples: int) -> None:
    task.timing.cfg_samp_clk_timing(
        rate_hz, source, sample_mode=AcquisitionType.CONTINUOUS, samps_per_chan=buffer_samples
    )
    task.out_stream.regen_mode = RegenerationMode.DONT_ALLOW_REGENERATION
    task.out_stream.output_buf_size = buffer_samples


def discard(task: nidaqmx.Task) -> None:
    """Stop and clear a task. One that has failed repeats its error here, but is cleared."""
    with suppress(nidaqmx.errors.Error):
        task.close()


@contextmanager
def _building() -> Iterator[nidaqmx.Task]:
    task = nidaqmx.Task()
    try:
        yield task
    except BaseException:
        discard(task)
        raise
