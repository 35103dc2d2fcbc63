"""Each format gives the numbers that another program stored in it, by every door."""

import gzip
import struct
import zlib

import h5py
import imagecodecs
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image
from scipy.io import savemat

from sensorbench.core import InputError
from sensorbench.core.io.clips import ChoiceError, ReadOptions, open_clip, open_frame

STACK = np.random.default_rng(0).integers(0, 4096, (6, 18, 24)).astype(np.uint16)
FRAME = STACK[0]


def read(path, **options):
    with open_clip(path, ReadOptions(**options)) as clip:
        frames = [clip.frame(index) for index in range(clip.count)]
    assert {frame.dtype for frame in frames} == {clip.dtype}
    assert clip.dtype.isnative
    return np.array(frames), clip


def assert_reads(path, expected, warning="", **options):
    frames, clip = read(path, **options)
    np.testing.assert_array_equal(frames, np.reshape(expected, (-1, *np.shape(expected)[-2:])))
    assert warning in " ".join(clip.warnings) if warning else not clip.warnings
    return clip


def choices(path, option, **options):
    with pytest.raises(ChoiceError, match=f"{path.name}.*--{option}") as caught:
        read(path, **options)
    return [*caught.value.choices]


def cut(path, share):
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])


def png(path, rows, size, bits, colour, filters=None, **chunks):
    lines = (bytes([filters[at] if filters else 0]) + bytes(row) for at, row in enumerate(rows))
    parts = {"IHDR": struct.pack(">IIBBBBB", *size, bits, colour, 0, 0, 0), **chunks}
    parts |= {"IDAT": zlib.compress(b"".join(lines)), "IEND": b""}
    named = ((name.encode(), data) for name, data in parts.items())
    body = (struct.pack(f">I4s{len(d)}sI", len(d), n, d, zlib.crc32(n + d)) for n, d in named)
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(body))


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def matlab_73(path, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("a", data=array.T).attrs["MATLAB_class"] = b"uint16"
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def paged(path, frames, **more):
    with tifffile.TiffWriter(path) as file:
        for frame in [frames] if np.ndim(frames[0]) == 1 else frames:
            file.write(frame, metadata=None, **more)


WRITERS = {
    "plain.tif": tifffile.imwrite,
    "paged.tif": paged,
    "imagej.tif": lambda p, a: tifffile.imwrite(p, a, imagej=True, byteorder=">"),
    "one ifd.tif": lambda p, a: tifffile.imwrite(p, a, imagej=True, truncate=True, byteorder=">"),
    "a.ome.tif": lambda p, a: tifffile.imwrite(p, a, ome=True),
    "big.tif": lambda p, a: tifffile.imwrite(p, a, bigtiff=True, tile=(16, 16)),
    "lzw.tif": lambda p, a: tifffile.imwrite(p, a, compression="lzw", predictor=True),
    "zstd.tif": lambda p, a: tifffile.imwrite(p, a, compression="zstd"),
    "packbits.tif": lambda p, a: tifffile.imwrite(p, a, compression="packbits"),
    "j2k.tif": lambda p, a: tifffile.imwrite(p, a, compression="jpeg2000"),
    "white.tif": lambda p, a: tifffile.imwrite(p, a, photometric="miniswhite"),
    "rgb.tif": lambda p, a: tifffile.imwrite(p, np.stack([a] * 3, -1), photometric="rgb"),
    "a.npy": np.save,
    "swapped.npy": lambda p, a: np.save(p, np.asfortranarray(a.astype(">u2"))),
    "channel.npy": lambda p, a: np.save(p, a[..., None]),
    "grey.npy": lambda p, a: np.save(p, np.stack([a] * 3, -1)),
    "a.npz": lambda p, a: np.savez(p, a=a, times=np.arange(6), name="x"),
    "small.npz": np.savez_compressed,
    "a.h5": lambda p, a: hdf5(p, **{"entry/data/data": a, "entry/times": np.ones((6, 2))}),
    "a.fits": lambda p, a: fits.writeto(p, a),
    "a.fits.gz": lambda p, a: fits.writeto(p, a),
    "rice.fits": lambda p, a: fits.CompImageHDU(a).writeto(p),
    "a.mat": lambda p, a: savemat(p, {"a": np.dstack(a) if a.ndim > 2 else a, "gain": 2}),
    "struct.mat": lambda p, a: savemat(
        p, {"s": {"a": np.dstack(a) if a.ndim > 2 else a}}, do_compression=True
    ),
    "small.mat": lambda p, a: savemat(
        p, {"note": "x", "stack": np.dstack(a) if a.ndim > 2 else a}, do_compression=True
    ),
    "new.mat": lambda p, a: matlab_73(p, np.dstack(a) if a.ndim > 2 else a),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_same_values_alone_in_a_folder_and_in_a_descriptor(tmp_path, name):
    for folder in ("stacks", "single"):
        (tmp_path / folder).mkdir()
    for number in (9, 10):
        WRITERS[name](tmp_path / "stacks" / f"{number} {name}", STACK + number)
        WRITERS[name](tmp_path / "single" / f"{number} {name}", FRAME + number)
    said = "0 is white" if name == "white.tif" else ""
    assert not assert_reads(tmp_path / "stacks" / f"9 {name}", STACK + 9, said).lossy
    assert_reads(tmp_path / "stacks", [STACK + 9, STACK + 10], said)
    (tmp_path / "a.txt").write_text(f"d 1\ni single/9 {name}\ni single/10 {name}")
    assert_reads(tmp_path / "a.txt", [FRAME + 9, FRAME + 10], said)
    with open_frame(tmp_path / "single" / f"9 {name}") as clip:
        assert np.array_equal(clip.frame(0), FRAME + 9)


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_gives_whole_frames_and_a_warning_or_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name, STACK)
    data = path.read_bytes()
    for size in range(20, len(data), len(data) // 23):
        path.write_bytes(data[:size])
        try:
            frames, clip = read(path)
        except InputError as error:
            said = str(error)
        else:
            assert np.array_equal(frames, STACK[: len(frames)])
            said = f"{name} cut short" if len(frames) == len(STACK) else " ".join(clip.warnings)
        assert name in said
        assert "cut short" in said or size < 600, size


@pytest.mark.parametrize("name", ["plain.tif", "paged.tif", "imagej.tif", "a.npy"])
def test_the_whole_frames_before_a_cut_are_kept(tmp_path, name):
    WRITERS[name](path := tmp_path / name, STACK)
    path.write_bytes(path.read_bytes()[: 4 * FRAME.nbytes])
    assert_reads(path, STACK[:3], "cut short")


@pytest.mark.parametrize("kind", ["u1", "i1", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"])
def test_every_type_of_sample(tmp_path, kind):
    limits = np.finfo(kind) if kind[0] == "f" else np.iinfo(kind)
    frame = np.array([[limits.min, 0], [np.nan if kind[0] == "f" else 1, limits.max]], kind)
    tifffile.imwrite(tmp_path / "a.tif", frame, byteorder=">", compression="zlib")
    assert assert_reads(tmp_path / "a.tif", frame).dtype == kind
    if kind != "f2":
        fits.writeto(tmp_path / "a.fits", frame)
        assert assert_reads(tmp_path / "a.fits", frame).dtype == kind


def test_fits_is_scaled_as_its_header_says_and_names_its_mosaic(tmp_path):
    unit = fits.PrimaryHDU(FRAME.astype(np.int16))
    unit.header.update(BSCALE=0.5, BZERO=-10, BAYERPAT="RGGB", XBAYROFF=1)
    unit.writeto(tmp_path / "a.fits")
    assert assert_reads(tmp_path / "a.fits", FRAME / 2 - 10).facts == {"mosaic": "GRBG"}
    fits.CompImageHDU(FRAME / 7).writeto(tmp_path / "b.fits")
    assert read(tmp_path / "b.fits")[1].lossy
    (tmp_path / "c.fit.gz").write_bytes(gzip.compress((tmp_path / "a.fits").read_bytes()))
    assert_reads(tmp_path / "c.fit.gz", FRAME / 2 - 10)


@pytest.mark.parametrize("unit", [fits.PrimaryHDU, fits.CompImageHDU])
def test_fits_pixels_that_are_blank_hold_no_number(tmp_path, unit):
    stack = STACK + 1
    header = fits.Header({"BLANK": -32768})
    unit(stack, header).writeto(tmp_path / "none.fits")
    assert assert_reads(tmp_path / "none.fits", stack).dtype == np.uint16
    stack[4, 2, 3] = 0
    unit(stack, header).writeto(tmp_path / "one.fits")
    assert_reads(tmp_path / "one.fits", np.where(stack, stack, np.nan), "BLANK")


@pytest.mark.parametrize("compressed", [False, True])
def test_frames_in_matlabs_structures_and_cells(tmp_path, compressed):
    shots, cells = np.empty(6, [("note", "O"), ("image", "O"), ("none", "O")]), np.empty(6, "O")
    for at, frame in enumerate(STACK):
        shots[at], cells[at] = ("text", frame, []), frame + 1
    run = {"phase": 1j * FRAME, "shots": shots, "cells": cells}
    savemat(path := tmp_path / "a.mat", {"run": run}, do_compression=compressed)
    assert_reads(path, STACK, dataset="run/shots/*/image")
    assert_reads(path, STACK + 1, dataset="run/cells/*")


def test_png_is_neither_stretched_nor_cut_to_a_byte(tmp_path):
    path, notes = tmp_path / "a.png", {"gAMA": struct.pack(">I", 45455), "sBIT": b"\x0c" * 3}
    png(path, [row.repeat(3).astype(">u2").tobytes() for row in FRAME], (24, 18), 16, 2, **notes)
    assert_reads(path, FRAME, "gamma, which is not undone")
    png(path, [[0x1F, 0x70]], (3, 1), 4, 0)
    assert assert_reads(path, [[1, 15, 7]], "0 to 15").facts == {"bits": 4}
    png(path, [[5, 9, 200]], (3, 1), 8, 0, tRNS=b"\0\x09", gAMA=notes["gAMA"])
    assert_reads(path, [[5, 9, 200]], "gamma, which is not undone")
    png(path, [[5, 255, 9, 0]], (2, 1), 8, 4)
    assert_reads(path, [[5, 9]])
    png(path, [[1, 0]], (2, 1), 8, 3, PLTE=bytes([7, 7, 7, 90, 90, 90]))
    assert_reads(path, [[90, 7]])
    png(path, [[1, 0]], (2, 1), 8, 3, PLTE=bytes([0, 0, 9, 90, 0, 0]))
    assert_reads(path, [[1, 0]], "colour map")


@pytest.mark.parametrize("seed", range(40))
def test_any_mix_of_a_pngs_filters_reads_as_libpng_reads_it(tmp_path, seed):
    rng, path = np.random.default_rng(seed), tmp_path / "a.png"
    rows, columns = rng.choice([1, 2, 9], 2).tolist()
    bits, (colour, channels) = rng.choice([8, 16]), rng.choice([(0, 1), (2, 3), (6, 4)])
    lines = [rng.bytes(columns * channels * bits // 8) for _ in range(rows)]
    png(path, lines, (columns, rows), bits, colour, rng.integers(3 + seed % 3, size=rows).tolist())
    theirs = imagecodecs.png_decode(path.read_bytes()).reshape(rows, columns, channels)
    assert_reads(path, theirs[..., min(1, channels - 1)], channel="1" if colour else "")


def test_everyday_pictures_and_which_are_lossy(tmp_path):
    frame = (FRAME >> 4).astype(np.uint8)
    for name in ("a.bmp", "a.gif", "a.pgm", "a.jpg"):
        Image.fromarray(frame).save(tmp_path / name)
    for name in ("a.bmp", "a.gif", "a.pgm"):
        assert not assert_reads(tmp_path / name, frame).lossy
    tifffile.imwrite(tmp_path / "a.tif", frame, compression="jpeg")
    (tmp_path / "jpeg.png").write_bytes((tmp_path / "a.jpg").read_bytes())
    assert {read(tmp_path / name)[1].lossy for name in ("a.jpg", "a.tif", "jpeg.png")} == {"JPEG"}
    (tmp_path / "a.txt").write_text("d 1\ni a.bmp\ni jpeg.png")
    assert read(tmp_path / "a.txt")[1].lossy == "JPEG"


def test_a_preview_does_not_stand_in_for_the_picture(tmp_path):
    path, small = tmp_path / "a.tif", FRAME[::4, ::4].astype(np.uint8)
    with tifffile.TiffWriter(path) as file:
        file.write(small, subfiletype=1, subifds=1)
        file.write(FRAME)
    assert_reads(path, FRAME)
    paged(path, [small, *STACK])
    assert_reads(path, STACK, "preview")
    paged(path, [FRAME, FRAME[1:]])
    assert choices(path, "dataset") == ["24x18-uint16", "24x17-uint16"]
    assert_reads(path, FRAME[1:], dataset="24x17-uint16")


@pytest.mark.parametrize(
    ("axes", "style"), [("TCYX", "imagej"), ("TCYX", "ome"), ("CTYX", "ome"), ("TYXS", "ome")]
)
def test_channels_are_a_choice(tmp_path, axes, style):
    path, channels = tmp_path / "a.tif", [STACK, STACK + 1, STACK + 2]
    array = np.stack(channels, axes.replace("S", "C").index("C"))
    kind = "rgb" if "S" in axes else "minisblack"
    tifffile.imwrite(path, array, metadata={"axes": axes}, photometric=kind, **{style: True})
    assert choices(path, "channel") == ["0", "1", "2", "all"]
    assert_reads(path, STACK + 1, channel="1")
    assert read(path, channel="all")[1].count == 18


def test_colour_is_a_choice(tmp_path):
    (path := tmp_path / "a.png").write_bytes(imagecodecs.png_encode(np.dstack(STACK[:3])))
    assert "0" in choices(path, "channel")
    assert "0" in choices(path, "channel", channel="7")
    assert_reads(path, STACK[2], channel="Blue")


def test_an_axis_is_a_choice_where_the_shape_leaves_doubt(tmp_path):
    np.save(path := tmp_path / "a.npy", np.dstack(STACK[:3]))
    assert choices(path, "axes") == ["yxt", "yxc", "tyx"]
    assert choices(path, "axes", axes="yx") == ["yxt", "yxc", "tyx"]
    assert_reads(path, STACK[:3], axes="yxt")
    assert_reads(path, STACK[1], channel="green")
    np.save(path, np.dstack(STACK))
    assert_reads(path, np.dstack(STACK), "--axes yxt")
    tifffile.imwrite(path := tmp_path / "a.tif", np.dstack(STACK[:2]), photometric="minisblack")
    assert "yxt" in choices(path, "axes")
    assert_reads(path, STACK[:2], axes="yxt")
    savemat(path := tmp_path / "a.mat", {"a": STACK})
    assert "tyx" in choices(path, "axes")
    assert_reads(path, STACK, axes="tyx")
    for shape in ((40, 1, 128), (40, 1, 1), (40, 4, 4), (40, 16, 16), (3, 18, 24)):
        np.save(tmp_path / "ours.npy", np.ones(shape))
        assert_reads(tmp_path / "ours.npy", np.ones(shape))


def test_a_data_set_is_a_choice(tmp_path):
    arrays = {"dark": STACK[:, 1:], "flat": STACK}
    hdf5(tmp_path / "a.h5", **arrays)
    np.savez(tmp_path / "a.npz", **arrays)
    savemat(tmp_path / "a.mat", {name: np.dstack(array) for name, array in arrays.items()})
    units = [fits.ImageHDU(array, name=name) for name, array in arrays.items()]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(tmp_path / "a.fits")
    for path in tmp_path.iterdir():
        dark, flat = choices(path, "dataset")
        assert choices(path, "dataset", dataset="other") == [dark, flat]
        assert_reads(path, STACK, dataset=flat)
    hdf5(tmp_path / "a.h5", **{f"run/frame{7 + n}": frame for n, frame in enumerate(STACK)})
    assert_reads(tmp_path / "a.h5", STACK, "as one series")
    assert_reads(tmp_path / "a.h5", STACK[3:], dataset="/run/frame1?")


def test_hdf5_that_lacks_its_values_says_so(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", STACK.shape, "u2", chunks=(1, 18, 24))[0] = FRAME
    assert "never written" in read(path)[1].warnings[0]
    hdf5(path, a=h5py.ExternalLink("data.h5", "b"))
    with pytest.raises(InputError, match=r"data\.h5, which is missing"):
        read(path)
    hdf5(tmp_path / "data.h5", b=STACK)
    assert_reads(path, STACK)
    with h5py.File(path, "w") as file:
        file.create_dataset("a", STACK.shape, "u2", compression=32008, allow_unknown_filter=True)
    with pytest.raises(InputError, match="filter 32008"):
        read(path)


def test_sizes_are_refused_before_memory_is_taken(tmp_path):
    png(tmp_path / "a.png", [[0]], (10**6, 10**6), 16, 0)
    (tmp_path / "a.pgm").write_bytes(b"P5 1000000 1000000 255\n0")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", (2, 10**6, 10**6), "u2", chunks=(1, 64, 64))
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<u2", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=f"{path.name} has frames of 1000000 x 1000000"):
            read(path)


def test_each_refusal_has_its_own_cause(tmp_path):
    (tmp_path / "empty.tif").touch()
    (tmp_path / "text.png").write_text("<html>")
    (tmp_path / "a.avi").write_bytes(b"RIFF0000AVI ")
    np.save(tmp_path / "complex.npy", FRAME * 1j)
    np.save(tmp_path / "objects.npy", np.array([[None]]))
    hdf5(tmp_path / "list.h5", a=[1, 2])
    Image.fromarray(FRAME).save(tmp_path / "cut.png")
    data = bytearray((tmp_path / "cut.png").read_bytes())
    data[200] ^= 1
    (tmp_path / "flipped.png").write_bytes(data)
    cut(tmp_path / "cut.png", 0.5)
    savemat(tmp_path / "flipped.mat", {"a": FRAME * 16 + STACK[1] % 16}, do_compression=True)
    data = bytearray((tmp_path / "flipped.mat").read_bytes())
    data[-99] ^= 1
    (tmp_path / "flipped.mat").write_bytes(data)
    causes = {
        "empty.tif": "is empty",
        "absent.tif": "No such file",
        "text.png": "no PNG file",
        "a.avi": "no format that is read",
        "complex.npy": "complex128",
        "objects.npy": "holds object",
        "list.h5": "no array",
        "cut.png": "cut short",
        "flipped.png": "damaged",
        "flipped.mat": "damaged",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}.*{cause}") as caught:
            read(tmp_path / name)
        assert ("damaged" in str(caught.value)) == (cause == "damaged")
