"""Servers that stall, cut, redirect and refuse ranges, and a cache that is shared and carried."""

import shutil

import numpy as np
import pytest
from pytest import approx

from povertymap.geodata.files.client import Client
from povertymap.inputs.project.sources import mirrored
from tests.geodata.sources import producers as at
from tests.geodata.sources.producers import Office

LIGHTS, FILE = '{ source = "worldpop_viirs" }', at.key(at.lights(2019))


@pytest.fixture
def lit(office, site):
    site.raster(at.lights(2019), np.full((200, 200), 7))
    return office.write(LIGHTS, 2019)


@pytest.mark.parametrize(("takes_ranges", "times"), [(True, 1), (False, 2)])
def test_a_cut_download_resumes_if_it_can_and_else_restarts(lit, site, takes_ranges, times):
    site.without_ranges = () if takes_ranges else site.without_ranges
    site.faults[FILE] = ["cut", "cut"]
    assert lit.covariates()["mean"] == approx([7, 7])
    size = site.path(at.lights(2019)).stat().st_size
    assert site.sent() == approx(times * size, abs=2)
    assert lit.said.index("Fetching about 0.2 MB") < lit.said.index("Fetched")


def test_a_later_run_goes_on_from_what_arrived(lit, site):
    site.without_ranges, site.faults[FILE] = (), ["cut", *[(503, {}, b"")] * 4]
    assert "503" in lit.run("fetch", exits=1) and not lit.cached()
    assert lit.covariates()["mean"] == approx([7, 7])
    assert site.sent() == site.path(at.lights(2019)).stat().st_size


def test_a_stall_is_tried_again_and_retry_after_is_honoured(lit, site, monkeypatch):
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "0.5")
    waits = []
    monkeypatch.setattr("povertymap.geodata.files.client.time.sleep", waits.append)
    site.faults[FILE] = ["stall", (503, {}, b""), (429, {"Retry-After": "7"}, b"")]
    lit.run("fetch")
    assert waits == [0.001, 0.002, 7]


@pytest.mark.parametrize("fault", ["page", "short"])
@pytest.mark.parametrize("source", ["worldpop_viirs", "esa_worldcover"])
def test_a_web_page_or_a_short_file_never_enters_the_cache(office, site, source, fault):
    address = at.lights(2021) if source == "worldpop_viirs" else at.cover(2021, "v200")
    path = site.raster(address, np.full((200, 200), 10))
    if fault == "page":
        site.always[at.key(address)] = "page"
    else:
        path.write_bytes(path.read_bytes()[:50_000])
    said = office.write(f'{{ source = "{source}" }}', 2021).run("fetch", exits=1)
    assert ("a web page" if fault == "page" else "cut short") in said
    assert not [it for it in (office.folder / "source-cache").rglob("*.*") if it.suffix != ".lock"]


@pytest.mark.parametrize(("head", "ranges"), [(501, None), (404, 416), (403, 400)])
def test_a_plain_server_will_do(office, site, head, ranges):
    site.answer_to_head, site.answer_to_range, site.without_ranges = head, ranges, ("",)
    site.raster(at.lights(2019), 7)
    site.raster(at.cover(2020, "v100"), 40, dtype="uint8")
    found = office.write(f'{LIGHTS}\nit_cover = {{ source = "esa_worldcover" }}', 2019).covariates()
    assert found["mean"] == approx([7, 7]) and found["cover_share_crops"] == approx([1, 1])


@pytest.mark.parametrize(
    "answer", [(200, {"Content-Type": "text/html"}, b"<html>"), (403, {}, b"")], ids=["page", "403"]
)
def test_a_server_that_never_says_404_still_gives_its_newest_year(lit, site, answer):
    site.answer_if_absent = answer
    for year in 2023, 2024:
        site.raster(at.lights(year), 9)
    assert "unclear whether there is newer imagery" in lit.run("fetch")
    assert [it[14:18] for it in lit.cached()] == ["2019", "2024"]

    site.raster(at.lights(2025), 9)
    at.age(lit.folder / "source-cache", 1)
    lit.covariates()
    assert len(lit.cached()) == 3


def test_a_year_that_vanishes_is_kept_until_a_person_says_otherwise(office, site):
    site.raster(at.lights(2022), 1)
    newest = site.raster(at.lights(2023), 2)
    office.write(LIGHTS).run("fetch")
    newest.unlink()
    assert "no longer has 2023" in office.run("fetch")
    assert office.covariates()["mean"] == approx([2, 2])
    office.run("fetch", "--refresh")
    assert office.covariates()["mean"] == approx([1, 1])


def test_offline_another_period_takes_the_files_that_are_there_and_no_others(lit, site):
    site.raster(at.lights(2021), 9)
    lit.run("fetch")
    site.always[""] = 503, {}, b""
    assert lit.write(LIGHTS, 2021).covariates()["mean"] == approx([9, 9])
    assert "source is down" in lit.said
    for year in 2020, 2025:
        assert "503" in lit.write(LIGHTS, year).run("fetch", exits=1)


def test_a_token_goes_to_no_other_host_even_on_the_same_mirror(site):
    site.path("https://store.example/a").write_text("found")
    site.always["home.example/a"] = 302, {"Location": "https://store.example/a"}, b""
    client = Client(site.mirrors, "secret", "https://home.example/")
    assert client.read("https://home.example/a") == client.read("https://store.example/a")
    assert [it.headers["Authorization"] for it in site.requests] == ["Bearer secret", None, None]


@pytest.mark.parametrize("trouble", ["cut", "no ranges"])
def test_a_window_survives(office, site, trouble):
    address = at.cover(2021, "v200")
    site.raster(address, np.full((400, 400), 40), dtype="uint8")
    site.faults[at.key(address)] = ["cut"] * 3 * (trouble == "cut")
    site.without_ranges = ("",) if trouble == "no ranges" else ()
    assert office.write('{ source = "esa_worldcover" }').covariates()["share_crops"] == approx(
        [1, 1]
    )


@pytest.mark.parametrize(
    ("bucket", "first", "answer", "moved"),
    [
        ("b", "b.s3.amazonaws.com", "header", "b.s3.eu-west-1.amazonaws.com"),
        ("b", "b.s3.amazonaws.com", "body", "b.s3.eu-west-1.amazonaws.com"),
        ("b.c", "s3.amazonaws.com/b.c", "body", "s3.eu-west-1.amazonaws.com/b.c"),
        ("b.c", "s3.amazonaws.com/b.c", "both", "s3.eu-west-1.amazonaws.com/b.c"),
    ],
)
def test_a_bucket_in_another_region(site, bucket, first, answer, moved):
    site.path(f"https://{moved}/a.txt").write_text("found")
    body = f"<Error><Endpoint>{bucket}.s3.eu-west-1.amazonaws.com</Endpoint></Error>".encode()
    region = {"x-amz-bucket-region": "eu-west-1"}
    vague = body.replace(b".eu-west-1", b"")
    answers = {"header": (region, b""), "body": ({}, body), "both": (region, vague)}
    site.always[f"{first}/a.txt"] = 301, *answers[answer]
    client = Client({"https://": f"{site.url}/"})
    assert [client.read(f"s3://{bucket}/a.txt") for _ in range(2)] == [b"found"] * 2
    assert len(site.requests) == 3


@pytest.mark.parametrize("scheme", ["s3", "http"])
def test_a_layers_own_path_follows_its_bucket(office, site, monkeypatch, scheme):
    monkeypatch.setenv("AWS_S3_ENDPOINT", site.url)
    monkeypatch.setenv("AWS_VIRTUAL_HOSTING", "NO")
    site.raster("s3://moved/a.tif", 7)
    with at.serving(site.folder) as other:
        body = '<?xml version="1.0"?><Error><Code>PermanentRedirect</Code><Endpoint>'
        body += f"{other.url.removeprefix('http://')}</Endpoint></Error>"
        site.always[""] = 301, {"x-amz-bucket-region": "eu-west-1"}, body.encode()
        address = "s3://moved/a.tif" if scheme == "s3" else f"{site.url}/moved/a.tif"
        office.write(f'"{address}"')
        office.file.write_text(office.file.read_text().replace('"s3://" =', '"s3://other" ='))
        assert office.covariates()["mean"] == approx([7, 7])


def test_a_source_is_asked_by_its_cadence_and_an_outage_is_a_note(lit, site):
    lit.run("fetch")
    site.raster(at.lights(2020), 9)
    site.requests.clear()
    lit.covariates()
    assert not site.requests

    at.age(lit.folder / "source-cache", 366)
    site.always[""] = 503, {}, b""
    assert lit.covariates()["mean"] == approx([7, 7]) and "source is down" in lit.said
    site.always.clear()
    lit.covariates()
    assert len(lit.cached()) == 2


def test_a_carried_cache_needs_no_server_and_a_damaged_copy_is_noticed(lit, site, tmp_path):
    lit.run("fetch")
    shutil.copytree(lit.folder / "source-cache", tmp_path / "stick", copy_function=shutil.copy)
    site.requests.clear()
    other = Office(tmp_path / "other", site).write(LIGHTS, 2019, 'cache = "../stick"')
    assert other.covariates()["mean"] == approx([7, 7]) and not site.requests

    [copy] = (tmp_path / "stick").rglob("*.tif")
    copy.write_bytes(copy.read_bytes()[:-4] + bytes(4))
    other.run("fetch")
    assert copy.read_bytes() == site.path(at.lights(2019)).read_bytes()


def test_looking_downloads_nothing(lit, site):
    assert "Still to fetch, about 0.2 MB" in lit.run("fetch", "--dry-run")
    assert not site.sent() and not lit.cached()
    assert lit.run("sources", "--check").startswith("ok")
    assert "FAILED  chirps" in lit.run("sources", "--check", "--source", "chirps", exits=1)
    assert not lit.cached()


def test_a_check_with_no_map_says_so_once_asked(office, site):
    site.always[""] = 503, {}, b""
    office.write('{ source = "ghsl_built" }', boundaries='source = "geoboundaries"')
    lines = office.run("sources", "--check", exits=1).splitlines()
    assert "503" in lines[0] and "cannot be tested without the map" in lines[1]
    assert len(site.requests) == 2


def test_mirrors_take_any_address_but_no_longer_host(office, site):
    from povertymap.inputs.project.file import load_project

    project = load_project(office.write('"https://maps.example/a.tif"').file)
    assert project.layers["it"].path == (f"{site.url}/maps.example/a.tif",)
    mirrors = {"https://a.example": "http://one", "https://a.example/deep/": "http://two"}
    assert mirrored("https://a.example/deep/x", mirrors) == "http://two/x"
    assert mirrored("https://a.example.net/x", mirrors) == "https://a.example.net/x"
