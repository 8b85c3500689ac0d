"""The Basler driver's settings, regions and failures, and pylon's own grabbing."""

import re
from dataclasses import replace
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest

from drivers.camera import CameraMode, Region
from drivers.errors import CameraRemovedError, DeviceSettingError, DeviceUnavailableError
from tests.drivers.helpers import HOME, MODE, watch


def begin(bench, mode=MODE, **tables):
    devices = bench.open(**tables)
    devices.deflector.start(HOME)
    devices.camera.start(mode)
    return devices


def read_until(camera, frames):
    """Paced by the emulator, which keeps real time."""
    parts = []
    while sum(len(part.index) for part in parts) < frames:
        parts.append(camera.read(1.0))
    return [part for part in parts if len(part.index)]


@pytest.mark.parametrize("late_frames", [0, 3, 6])
@pytest.mark.parametrize("mode", ["free_running", "triggered"])
def test_moving_the_region_with_frames_in_the_buffer_misplaces_none(bench, mode, late_frames):
    bench.camera.move_takes_frames = late_frames
    devices = begin(bench, sync={"mode": mode})
    # Nothing is read meanwhile. Two moves overlap, and the last goes back to the first place.
    places_px = [(1200, 500), (800, 640), (804, 640), (1000, 600)]
    for wait_s, place_px in zip((0.2, 0.2, 0.009, 0.2), places_px, strict=True):
        bench.run(wait_s)
        devices.camera.move_region(*place_px)
    frames = watch(devices, 0.2)

    true_px = np.array([bench.camera.exposure_of(image).offset_px for image in frames.images])
    sure = frames.offset_certain
    assert (frames.offset_px[sure] == true_px[sure]).all()
    assert {*map(tuple, true_px[sure].tolist())} == {(1000, 600), (1200, 500), (804, 640)}
    assert 18 <= np.count_nonzero(~sure) <= 26
    assert (frames.offset_px != true_px).any() == (late_frames > 0)


def test_pixels_are_raw_whatever_the_camera_was_left_with(bench):
    bench.open(camera={"gain_db": 3.0})
    nodes = bench.camera.nodes
    assert (nodes["BslNoiseReduction"], nodes["BslSharpnessEnhancement"]) == (0, 1)
    assert nodes["Gain"] == pytest.approx(3.0, abs=0.1)


def test_a_wide_region_is_refused_with_the_height_that_the_link_carries(bench):
    devices = begin(bench, camera={"bit_depth": 12})
    wide = CameraMode(250, 0.0005, Region(0, 0, 3840, 300))
    with pytest.raises(DeviceSettingError) as refusal:
        devices.camera.start(wide)
    height_px = int(re.search(r"at most (\d+) px", str(refusal.value))[1])
    assert height_px == pytest.approx(360e6 / 250 / (2 * 3840), abs=devices.camera.sensor.step_px)
    devices.camera.start(replace(wide, region=Region(0, 0, 3840, height_px)))


def test_a_triggered_camera_gives_fewer_rows(bench):
    free = bench.open()
    assert [free.camera.max_height_px(rate, 0.0005) for rate in (250, 400)] == [348, 184]
    free.close()
    triggered = bench.open(sync={"mode": "triggered"})
    assert [triggered.camera.max_height_px(rate, 0.0005) for rate in (100, 250)] == [272, 48]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"camera": {"serial": "4711"}}, "No camera has the serial 4711; found Emulation"),
        ({"camera": {"gain_db": 500}}, "gain_db = 500 is beyond the camera"),
        ({"sync": {"pulse_source": "Flash"}}, "LineSource cannot be Flash; it offers"),
    ],
)
def test_a_setting_that_the_camera_lacks_is_refused_at_opening(bench, tables, words):
    with pytest.raises(DeviceUnavailableError, match=words):
        bench.open(**tables)


def test_opening_again_and_again_leaks_no_file_descriptors(bench):
    kept, descriptors = [], []
    for _ in range(3):
        kept.append(begin(bench))
        kept[-1].close()
        descriptors.append(len(list(Path("/dev/fd").iterdir())))
    assert descriptors[2] <= descriptors[0]


def test_a_usb_2_link_is_refused(bench):
    bench.camera.usb_speed = "HighSpeed"
    with pytest.raises(DeviceUnavailableError, match="USB 3 port"):
        bench.open()


def test_one_of_several_cameras_is_chosen_by_its_serial(bench, monkeypatch):
    monkeypatch.setenv("PYLON_CAMEMU", "2")
    with pytest.raises(DeviceUnavailableError, match="several cameras"):
        bench.open()
    assert bench.open(camera={"serial": "0815-0001"}).camera.identity.endswith("0815-0001")


@pytest.mark.parametrize("bit_depth", [8, 12])
def test_pylon_delivers_the_pixels_of_the_region_as_it_moves(bench, tmp_path, bit_depth):
    picture = np.random.default_rng(0).integers(0, 256, (128, 256), np.uint8)
    (tmp_path / "film").mkdir()
    iio.imwrite(tmp_path / "film" / "0.png", picture)
    devices = bench.open(camera={"bit_depth": bit_depth})
    bench.camera.play_files(tmp_path / "film")
    devices.deflector.start(HOME)
    devices.camera.start(replace(MODE, region=Region(8, 4, 96, 64)))
    parts = read_until(devices.camera, 5)
    devices.camera.move_region(120, 40)
    while not (parts[-1].offset_certain[-1] and parts[-1].offset_px[-1, 0] == 120):
        parts += read_until(devices.camera, 1)

    for part in parts:
        for i in np.flatnonzero(part.offset_certain):
            (left, top), image = part.offset_px[i], part.images[i]
            assert image.dtype == (np.uint8 if bit_depth == 8 else np.uint16)
            assert (image >> (bit_depth - 8) == picture[top : top + 64, left : left + 96]).all()


def test_pylons_failed_grabs_are_gaps(bench):
    bench.camera.scene = None
    camera = begin(bench).camera
    parts = read_until(camera, 3)
    bench.camera.nodes.GetNode("ForceFailedBufferCount").SetValue(4)
    bench.camera.nodes.GetNode("ForceFailedBuffer").Execute()
    lost = 0
    while not lost:
        parts += read_until(camera, 1)
        index = np.concatenate([part.index for part in parts])
        lost = index[-1] + 1 - len(index)
    assert lost == 4


@pytest.mark.parametrize("emulated_grabs", [False, True])
def test_removal_is_an_error_and_closing_still_parks(bench, emulated_grabs):
    if emulated_grabs:
        bench.camera.scene = None
    devices = begin(bench)
    read_until(devices.camera, 3)
    bench.camera.unplug()
    with pytest.raises(CameraRemovedError, match="USB cable"):
        devices.camera.read(0.05)
    devices.deflector.check()
    devices.close()
    assert bench.card.volts[:3] == pytest.approx([5, 5, 2.5 * 0.5**0.5])
