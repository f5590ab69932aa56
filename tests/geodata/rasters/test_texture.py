from functools import partial
from itertools import takewhile

import numpy as np
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from scipy import ndimage

from povertymap.geodata.rasters.texture import FEATURES, reach, textures
from povertymap.inputs.errors import InputError
from tests.geodata.maps import block, ingest, places, write_raster

ROWS, COLUMNS = np.indices((31, 31)).astype(float)
MIDDLE = 15, 15
NOISE = np.random.default_rng(0).uniform(0, 255, (31, 31))
STEP = np.where(COLUMNS > 15, 200.0, 100.0)

pytestmark = pytest.mark.parametrize("scale", [3, 5, 7])


def texture(feature, image, scale):
    [(_, _, values)] = textures(np.pad(image, reach(scale), "edge"), [feature], [scale])
    return values


fourier, gabor, hog, lacunarity, lsr, pantex, sfs = (partial(texture, name) for name in FEATURES)


def wave(length, along=COLUMNS):
    return 100 + 20 * np.cos(2 * np.pi * along / length)


def window(image, scale, down=0, across=0):
    top, left = 15 - scale // 2 + down, 15 - scale // 2 + across
    return image[top : top + scale, left : left + scale]


def test_flat_ground(scale):
    found = {name: texture(name, np.full((31, 31), 0.3), scale)[MIDDLE] for name in FEATURES}
    assert found == pytest.approx(dict.fromkeys(FEATURES, 0) | {"lacunarity": 1, "sfs": scale})


def test_fourier_finds_the_frequency_of_stripes_and_matches_the_fft(scale):
    for cycles in range(1, scale // 2 + 1):
        assert_allclose(fourier(wave(scale / cycles), scale)[MIDDLE], cycles / scale)
    power = np.abs(np.fft.fft2(window(NOISE, scale) - window(NOISE, scale).mean())) ** 2
    frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(scale)] * 2))
    assert_allclose(fourier(NOISE, scale)[MIDDLE], np.average(frequency, weights=power))


def test_gabor_gives_the_amplitude_of_its_own_wavelength_in_any_direction(scale):
    for along in ROWS, COLUMNS, (ROWS - COLUMNS) / 2**0.5:
        assert_allclose(gabor(wave(scale, along), scale)[MIDDLE], 20, rtol=0.05)
    assert gabor(wave(8 * scale), scale)[MIDDLE] < 2


def test_hog_is_one_for_one_direction_and_low_for_a_cone(scale):
    assert_allclose([hog(image, scale)[MIDDLE] for image in (STEP, wave(9, ROWS + COLUMNS))], 1)
    assert hog(np.hypot(ROWS - 15, COLUMNS - 15), scale)[MIDDLE] < 0.3


def test_lacunarity_of_one_bright_pixel_and_of_a_chessboard(scale):
    spot = 1.0 * ((ROWS == 15) & (COLUMNS == 15))
    assert_allclose(lacunarity(spot, scale)[MIDDLE], (scale - 1) ** 2 / 4)
    assert_allclose(lacunarity((ROWS + COLUMNS) % 2, scale)[MIDDLE], 1)
    seen = window(NOISE, scale)
    mass = seen[1:, 1:] + seen[:-1, 1:] + seen[1:, :-1] + seen[:-1, :-1]
    assert_allclose(lacunarity(NOISE, scale)[MIDDLE], 1 + mass.var() / mass.mean() ** 2)


def test_a_straight_edge_supports_a_line_across_the_window_and_noise_does_not(scale):
    for edge in STEP, STEP.T, np.where(ROWS > COLUMNS, 200.0, 100.0):
        assert_allclose(lsr(edge, scale)[MIDDLE], scale)
    assert lsr(NOISE, scale)[8:-8, 8:-8].mean() < 2


def test_pantex_answers_to_a_building_but_not_to_a_road(scale):
    assert pantex(100.0 * (COLUMNS == 15), scale)[MIDDLE] == 0
    house = 100.0 * ((ROWS == 15) & (COLUMNS == 15))
    # One or two of the window's pairs include the house, depending on how far the shift reaches.
    assert_allclose(pantex(house, scale)[MIDDLE], (1 if scale == 3 else 2) * 100**2 / scale**2)


def test_direction_lines_run_along_a_road_and_stop_at_its_sides(scale):
    assert sfs(100.0 + 100 * (COLUMNS == 15), scale)[MIDDLE] == (scale + 3) / 4
    assert sfs(STEP, scale)[MIDDLE] == (scale + 3 * (scale // 2 + 1)) / 4


def by_definition(image, scale):
    """Every feature at the middle of a 31 by 31 image, pixel by pixel."""
    half, axes, seen = scale // 2, [(0, 1), (1, 1), (1, 0), (1, -1)], window(image, scale)
    power = np.abs(np.fft.fft2(seen - seen.mean())) ** 2
    frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(scale)] * 2))

    rows, columns = np.indices((2 * scale + 1,) * 2) - scale
    envelope = np.exp(-2 * (rows**2 + columns**2) / scale**2)
    wide = window(image, 2 * scale + 1)
    wide = wide - np.average(wide, weights=envelope)
    phases = [(rows * a + columns * b) / np.hypot(a, b) / scale for a, b in axes]
    responses = [np.average(wide * np.exp(2j * np.pi * it), weights=envelope) for it in phases]

    down, across = (ndimage.sobel(image, axis) / 8 for axis in (0, 1))
    magnitude, turns = np.hypot(down, across), np.arctan2(down, across) / np.pi
    bins = np.round(8 * window(turns, scale)).astype(int) % 8
    histogram = np.bincount(bins.ravel(), window(magnitude, scale).ravel())

    def run(joins, row, column, axis):
        sides = ([sense * step for step in range(1, half + 1)] for sense in (1, -1))
        lines = ([joins[row + k * axis[0], column + k * axis[1]] for k in side] for side in sides)
        return 1 + sum(len(list(takewhile(bool, line))) for line in lines)

    is_edge = magnitude > 0.025 * np.abs(ndimage.uniform_filter(image, 3))
    heading = np.where(is_edge, np.round(4 * turns).astype(int) % 8, -1)
    lines = [
        run(heading == heading[row, column], row, column, axes[(heading[row, column] + 2) % 4])
        for row, column in np.argwhere(window(is_edge, scale)) + 15 - half
    ]
    lit = np.maximum(seen, 0)
    mass = lit[1:, 1:] + lit[:-1, 1:] + lit[1:, :-1] + lit[:-1, :-1]
    shifts = [*axes, (0, 2), (2, 0), (1, 2), (2, 1), (2, -1), (1, -2)]
    resembles = np.abs(image - image[MIDDLE]) <= 0.05 * abs(image[MIDDLE])
    return {
        "fourier": np.average(frequency, weights=power),
        "gabor": 2 * np.abs(responses).max(),
        "hog": histogram.max() / histogram.sum(),
        "lacunarity": 1 + mass.var() / mass.mean() ** 2 if mass.any() else 1,
        "lsr": np.mean(lines or 0),
        "pantex": min(((seen - window(image, scale, *it)) ** 2).mean() for it in shifts),
        "sfs": np.mean([run(resembles, *MIDDLE, axis) for axis in axes]),
    }


@pytest.mark.parametrize("brightness", [20, 100, 1e6])
def test_features_match_their_definitions_on_both_sides_of_every_seam(scale, brightness):
    random, scales = np.random.default_rng(2), [scale, scale + 2, 13]
    image = brightness + 60 * ndimage.gaussian_filter(random.normal(size=(135, 235)), 1)
    pixels = [(row, column) for row in (1, 95, 96, 105) for column in (1, 191, 192, 205)]
    expected = {
        size: [by_definition(image[r - 1 : r + 30, c - 1 : c + 30], size) for r, c in pixels]
        for size in scales
    }
    for feature, size, values in textures(image, list(FEATURES), scales):
        found = [values[pixel] for pixel in pixels]
        assert_allclose(found, [it[feature] for it in expected[size]], rtol=1e-8, err_msg=feature)


def test_only_pixels_within_reach_of_a_gap_lose_their_texture(tmp_path, scale):
    image = np.random.default_rng(3).integers(1, 255, (50, 50), dtype="uint8")
    image[20, 25], far = 0, reach(scale)
    corners = [(25 + far, 20 - far), (26 + far, 20), (25, 19 - far), (25 - far, 20 + far)]
    subareas = places(tmp_path, [block(x + 0.2, y + 0.2, x + 0.8, y + 0.8) for x, y in corners])
    raster = write_raster(tmp_path / "a.tif", image, nodata=0)
    found = ingest(subareas, raster, kind="texture", scales=[scale, 9], features="sfs").frame
    assert found[f"x_sfs{scale}_mean"].is_null().to_list() == [True, False, False, True]


def test_a_layer_does_not_depend_on_its_tiles(tmp_path, scale):
    image = np.random.default_rng(1).integers(1, 255, (2, 50, 50), dtype="uint8")
    image[0, 5, 25] = 0
    raster = write_raster(
        tmp_path / "a.tif", image, nodata=0, tiled=True, blockxsize=16, blockysize=16
    )
    subareas = places(tmp_path, [block(0, 0, 33.5, 50), block(35, 30, 36, 31)])
    whole, tiled = (
        ingest(subareas, raster, kind="texture", scales=scale, how={"tile": tile}).frame
        for tile in (64, 13)
    )
    assert whole.width == 1 + 7 * 2 and whole.null_count().sum_horizontal()[0] == 0
    assert_frame_equal(whole, tiled, rel_tol=1e-12, abs_tol=1e-12)
    assert_allclose(whole[f"x_gabor{scale}_mean"][1], gabor(image.mean(axis=0), scale)[30, 35])
    with pytest.raises(InputError, match="odd numbers"):
        ingest(subareas, raster, kind="texture", scales=scale + 1)
