"""`tweezers track` on recordings as people have them."""

import shutil
import tracemalloc
from pathlib import Path

import av
import imageio.v3 as iio
import numpy as np
import pandas
import pytest
import tifffile
from PIL import Image

from tests.tweezers_ctl.tracking.scenes import airy

PATH_PX = np.c_[40 + 1.3 * np.arange(12), 42 - 0.45 * np.arange(12)]
OUTPUT = ("--out", "out.csv", "--json", "--no-plot")


def movie():
    return np.array([airy([place]).round() for place in PATH_PX], np.uint8)


def deep():
    """All of the bead lies in the low byte, which a reduction to 8 bits would lose."""
    return movie().astype(np.uint16) + 0x4000


def colour():
    return (movie()[..., None] * [0.6, 1.0, 0.8]).round().astype(np.uint8)


def folder_of(images, suffix=".png", skip=None):
    Path("images").mkdir()
    for number, image in enumerate(images, 1):  # Unpadded, so that 10 sorts before 2 as text.
        if number != skip:
            iio.imwrite(f"images/frame{number}{suffix}", image)
    return "images"


def stack_of(images, **options):
    tifffile.imwrite("stack.tif", images, **options)
    return "stack.tif"


def lzw_stack():
    first, *others = map(Image.fromarray, movie())
    first.save("stack.tif", save_all=True, append_images=others, compression="tiff_lzw")
    return "stack.tif"


def video_of(images, pixels="gray", stored="gray", name="video.avi"):
    with av.open(name, "w") as video:
        stream = video.add_stream("ffv1", rate=25)
        stream.height, stream.width, stream.pix_fmt = *images[0].shape[:2], stored
        for image in images:
            video.mux(stream.encode(av.VideoFrame.from_ndarray(image, pixels)))
        video.mux(stream.encode())
    return name


@pytest.fixture
def track(tweezers):
    def run(source, *options, diameter_px=30):
        outcome = tweezers("track", source, "--diameter-px", diameter_px, *OUTPUT, *options)
        if outcome.status == 0:
            outcome.table = np.genfromtxt("out.csv", delimiter=",", names=True, ndmin=1)
            outcome.places = np.c_[outcome.table["x_px"], outcome.table["y_px"]]
            outcome.warnings = " ".join(outcome.json["warnings"])
        return outcome

    return run


SOURCES = {
    "PNG": lambda: folder_of(movie()),
    "16-bit PNG": lambda: folder_of(deep()),
    "colour BMP": lambda: folder_of(colour(), ".BMP"),
    "single TIFFs": lambda: folder_of(deep(), ".tif"),
    "16-bit stack": lambda: stack_of(deep()),
    "float stack": lambda: stack_of(movie() / 255),
    "colour stack": lambda: stack_of(colour()),
    "white-is-zero stack": lambda: stack_of(255 - movie(), photometric="miniswhite"),
    "ImageJ stack of one page": lambda: stack_of(deep(), imagej=True, truncate=True),
    "LZW stack": lzw_stack,
    "video": lambda: video_of(movie()),
    "16-bit video": lambda: video_of(deep(), "gray16le", "gray16le", "video.mkv"),
    "colour video": lambda: video_of(colour(), "rgb24", "yuv420p"),
}


@pytest.mark.parametrize("name", SOURCES)
def test_each_kind_of_recording_gives_the_true_path(track, name):
    outcome = track(SOURCES[name]())
    assert outcome.table.dtype.names == ("frame", "x_px", "y_px", "ok")
    assert outcome.table["frame"].tolist() == list(range(12))
    assert outcome.places == pytest.approx(PATH_PX, abs=0.02)
    assert outcome.json["frames_ok"] == 12
    assert not outcome.warnings


def test_a_dark_centre_needs_invert(track):
    source = stack_of(255 - movie())
    assert "--invert" in track(source).warnings
    assert track(source, "--invert").places == pytest.approx(PATH_PX, abs=0.02)


def test_bad_frames_keep_their_rows_and_have_no_position(track):
    images = movie()
    images[[0, 5]] = 80
    source = folder_of(images)
    Path("images/frame9.png").write_bytes(b"spoilt")
    outcome = track(source)
    good = outcome.table["ok"] == 1
    assert np.flatnonzero(~good).tolist() == [0, 5, 8]
    assert np.isnan(outcome.places[~good]).all()
    assert outcome.places[good] == pytest.approx(PATH_PX[good], abs=0.02)
    assert outcome.json["flagged"] == {"missing": 1, "no_bead": 2}
    assert "frame9.png: cannot be read" in outcome.warnings


def test_missing_and_stray_files_are_pointed_out(track):
    source = folder_of(movie(), skip=7)
    assert "between frame6.png and frame8.png" in track(source).warnings
    shutil.copy("images/frame1.png", "images/background.png")
    assert "background.png and frame1.png are not named alike" in track(source).warnings
    iio.imwrite("images/plot.png", np.zeros((50, 60), np.uint8))
    assert "plot.png: has a frame of 60 × 50 px" in track(source).json["error"]


@pytest.mark.parametrize("make", [lambda: video_of(movie()), lambda: stack_of(deep())])
def test_a_file_cut_short_never_passes_for_whole(track, make):
    source = Path(make())
    source.write_bytes(source.read_bytes()[: source.stat().st_size * 3 // 4])
    outcome = track(source)
    assert f"{source}: cannot be read" in outcome.out


def test_near_chooses_the_bead_and_a_neighbour_never_takes_its_place(track):
    left, right = [(40 + n, 50) for n in range(6)], [(100.5, 52 - n) for n in range(6)]
    scenes = [[a, b] if n != 3 else [b] for n, (a, b) in enumerate(zip(left, right, strict=True))]
    source = stack_of(np.array([airy(scene, size_px=(180, 100)) for scene in scenes]))
    unasked = track(source)
    assert unasked.places == pytest.approx(np.array(right), abs=0.02)
    assert "There are 2 beads" in unasked.warnings
    asked = track(source, "--near", "35,45")
    assert asked.table["ok"].tolist() == [1, 1, 1, 0, 1, 1]
    assert asked.places[5] == pytest.approx(left[5], abs=0.02)


def test_the_comparison_with_trackpy(track):
    outcome = track(stack_of(deep()), "--compare")
    theirs = np.c_[outcome.table["trackpy_x_px"], outcome.table["trackpy_y_px"]]
    assert theirs == pytest.approx(PATH_PX, abs=0.2)
    peer, difference = outcome.json["trackpy"], outcome.places - theirs
    assert peer["frames"] == 12
    assert peer["offset_x_px"] == pytest.approx(difference[:, 0].mean(), abs=1e-4)
    assert peer["scatter_y_px"] == pytest.approx(difference[:, 1].std(ddof=1), abs=1e-4)


def test_a_wrong_or_missing_diameter_gets_a_suggestion(track, tweezers):
    source = stack_of(movie())
    wrong = track(source, diameter_px=12)
    missing = tweezers("track", source, "--out", "out.csv")
    assert not wrong.table["ok"].any()
    assert missing.status == 2
    for message in (wrong.warnings, missing.err):
        assert float(message.split("about ")[1].split()[0]) == pytest.approx(30, rel=0.2)


def test_only_an_earlier_track_is_replaced_and_never_silently(track):
    source = stack_of(movie())
    Path("out.csv").write_text("a night's notes")
    assert track(source).status == 2
    assert Path("out.csv").read_text() == "a night's notes"
    Path("out.csv").unlink()
    assert not track(source).warnings
    assert "now replaced" in track(source).warnings
    before = Path("out.csv").read_bytes()
    assert track(source, "--near", "900,0").status == 2
    assert Path("out.csv").read_bytes() == before


def written(name, content):
    Path(name).write_bytes(content)
    return name


@pytest.mark.parametrize(
    ("make", "options", "words"),
    [
        (lambda: "nowhere.mp4", [], "no such file"),
        (lambda: folder_of([]), [], "holds no images"),
        (lambda: written("empty.mp4", b""), [], "cannot be read"),
        (lambda: written("notes.txt", b"1 2 3\n" * 500), [], "cannot be read"),
        (lambda: written("trial_000001.npz", b"PK"), [], "cut short"),
        (lambda: stack_of(deep().reshape(6, 2, 80, 96), imagej=True), [], "one time series"),
        (lambda: stack_of(movie()), ["--near", "40"], "not a point"),
        (lambda: stack_of(movie()), ["--near", "nan,3"], "not a point"),
        (lambda: stack_of(movie()), ["--near", "40,85"], "outside the frame"),
        (lambda: stack_of(movie()), ["--diameter-px", "2.73"], "in pixels"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_file(track, make, options, words):
    outcome = track(make(), *options)
    assert outcome.status == 2
    assert words in outcome.err
    assert not list(Path().glob("*out.csv*"))


@pytest.mark.parametrize("write", [stack_of, video_of])
def test_a_long_recording_is_never_held_in_memory(track, write):
    images = np.tile(movie(), (80, 1, 1))
    track(write(images[:12]))  # So that imports do not count.
    source = write(images)
    tracemalloc.start()
    outcome = track(source)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert outcome.json["frames_ok"] == len(images)
    assert peak_bytes < images.nbytes / 4


@pytest.mark.parametrize(
    ("name", "offset_px", "scatter_px"), [("good", 0.4, 0.05), ("bad", 0.5, 0.25)]
)
def test_a_real_trapped_bead_agrees_with_trackpy(track, outside_data, name, offset_px, scatter_px):
    theirs = np.loadtxt(outside_data / f"trapped_{name}.trackpy.csv", delimiter=",", skiprows=1)
    difference = track(outside_data / f"trapped_{name}.mp4", diameter_px=38).places - theirs[:, 1:]
    offset, scatter = np.hypot(*difference.mean(axis=0)), np.hypot(*difference.std(axis=0, ddof=1))
    print(f"offset {offset:.3f} px, scatter {scatter:.3f} px")
    assert offset < offset_px
    assert scatter < scatter_px


def test_real_free_beads_agree_with_trackpy(track, outside_data):
    theirs = pandas.read_csv(outside_data / "brownian_particles.trackpy.csv").groupby("particle")
    whole = [rows[["x", "y"]].to_numpy() for _, rows in theirs if len(rows) == 50]
    assert len(whole) == 19
    rms_px = []
    for path_px in whole:
        near = ",".join(f"{value:.0f}" for value in path_px[0])
        places = track(outside_data / "brownian_particles.mp4", "--near", near).places
        rms_px.append(np.sqrt(np.mean(np.sum((places - path_px) ** 2, axis=1))))
    print(f"{np.min(rms_px):.3f} to {np.max(rms_px):.3f} px RMS")
    assert np.max(rms_px) < 0.25
