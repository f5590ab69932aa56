import numpy as np
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

from povertymap.geodata.rasters.texture import (
    FEATURES,
    fourier,
    gabor,
    hog,
    lacunarity,
    lsr,
    pantex,
    sfs,
)
from povertymap.inputs.errors import InputError
from tests.geodata.maps import block, ingest, places, write_raster

ROWS, COLUMNS = np.indices((31, 31)).astype(float)
MIDDLE = 15, 15
NOISE = np.random.default_rng(0).uniform(0, 255, (31, 31))
STEP = np.where(COLUMNS > 15, 200.0, 100.0)

pytestmark = pytest.mark.parametrize("scale", [3, 5, 7])


def wave(length, along=COLUMNS):
    return 100 + 20 * np.cos(2 * np.pi * along / length)


def window(image, scale, down=0, across=0):
    top, left = 15 - scale // 2 + down, 15 - scale // 2 + across
    return image[top : top + scale, left : left + scale]


def test_flat_ground(scale):
    found = {
        name: feature(np.full((31, 31), 0.3), scale)[MIDDLE] for name, feature in FEATURES.items()
    }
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
