"""A loopback server that stands in for every producer, and simulated files at their true paths.

A file of https://HOST/PATH lies at HOST/PATH in the server's folder. Mirrors send every scheme
here, and the environment's proxy is a closed port of ours, so no request can leave the machine.
"""

import json
import os
import re
import socket
import threading
import zipfile
from collections import defaultdict
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import unquote

import geopandas as gpd
import numpy as np
import polars as pl
import rasterio
import shapely
from click.testing import CliRunner
from rasterio.transform import from_bounds
from rasterio.warp import transform_bounds

from povertymap.cli import main

WORLDPOP = "https://data.worldpop.org/GIS"
WEST, EAST = (33.9, -13.6, 34.0, -13.5), (34.0, -13.6, 34.1, -13.5)  # either side of a tile's edge
AROUND = (33.8, -13.7, 34.2, -13.3)


class Handler(BaseHTTPRequestHandler):
    """A fault is "cut", "stall", "page", or a status with headers and a body."""

    def do_GET(self):
        site, name = self.server.site, unquote(self.path.partition("?")[0]).lstrip("/")
        asked = SimpleNamespace(method=self.command, path=self.path, headers=self.headers, sent=0)
        site.requests.append(asked)
        waiting = site.faults[name] if self.command == "GET" else []
        fault = site.always.get(name) or site.always.get("") or (waiting and waiting.pop(0))
        path = site.folder / (name + "index.json" * name.endswith("/"))
        if self.command == "HEAD" and site.answer_to_head:
            fault = site.answer_to_head, {}, b""
        if "Range" in self.headers and site.answer_to_range:
            fault = site.answer_to_range, {}, b""
        fault = fault or (not path.is_file() and site.answer_if_absent)
        if fault == "stall":
            return site.closing.wait(5)
        if fault == "page":
            fault = 200, {}, b"<!DOCTYPE html><html><body>Back soon</body></html>"
        if isinstance(fault, tuple) or not path.is_file():
            return self._send(*(fault if isinstance(fault, tuple) else (404, {}, b"")), asked)
        content, headers = path.read_bytes(), {"ETag": f'"{path.stat().st_mtime_ns}"'}
        part = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        part = None if name.startswith(site.without_ranges) else part
        if part:
            first, size = int(part[1]), len(content)
            content = content[first : int(part[2]) + 1]
            headers["Content-Range"] = f"bytes {first}-{first + len(content) - 1}/{size}"
        self._send(206 if part else 200, headers, content, asked, fault == "cut")

    do_HEAD = do_GET

    def _send(self, status, headers, body, asked, is_cut=False):
        self.send_response(status)
        for key, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(key, value)
        body = body[: len(body) // 2 if is_cut else None] * (self.command == "GET")
        asked.sent = len(body)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class Site:
    def __init__(self, folder):
        self.folder, self.requests, self.closing = folder, [], threading.Event()
        self.faults, self.always = defaultdict(list), {}
        self.without_ranges = ("data.worldpop.org",)
        self.answer_to_head = self.answer_to_range = self.answer_if_absent = None
        self.url, self.catalogues = "", {}

    @property
    def mirrors(self):
        return {f"{it}://": f"{self.url}/" for it in ("https", "s3", "gs")} | self.catalogues

    def path(self, address):
        found = self.folder / (key(address) + "index.json" * address.endswith("/"))
        found.parent.mkdir(parents=True, exist_ok=True)
        return found

    def json(self, address, content):
        self.path(address).write_text(json.dumps(content))

    def raster(self, address, values, box=AROUND, crs="EPSG:4326", dtype="float32", **options):
        values = np.array(values, ndmin=3) if np.ndim(values) else np.full((1, 40, 40), values)
        count, height, width = values.shape
        grid = {"transform": from_bounds(*box, width, height), "height": height, "width": width}
        overviews = options.pop("overviews", None)
        with rasterio.open(
            self.path(address), "w", "GTiff", count=count, crs=crs, dtype=dtype, **grid, **options
        ) as out:
            out.write(values.astype(dtype))
            if overviews:
                out.build_overviews(overviews)
        return self.path(address)

    def sent(self, part=""):
        return sum(it.sent for it in self.requests if part in it.path)


def key(address):
    return address.partition("://")[2].partition("?")[0]


@contextmanager
def serving(folder):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.site, server.handle_error = Site(folder), lambda *_: None  # clients hang up on purpose
    server.site.url = f"http://127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield server.site
    finally:
        server.site.closing.set()
        server.shutdown()
        server.server_close()


@contextmanager
def cut_off(monkeypatch):
    """Whatever slipped past the mirrors would go to a port that we hold and do not answer."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        nowhere = f"http://127.0.0.1:{closed.getsockname()[1]}"
        for name in [it for it in os.environ if re.search(r"(?i)_proxy$|^AWS_|_TOKEN$", it)]:
            monkeypatch.delenv(name)
        monkeypatch.delenv("POVERTYMAP_CACHE", raising=False)
        for name, value in {
            "http_proxy": nowhere,
            "https_proxy": nowhere,
            "no_proxy": "127.0.0.1,localhost",
            "CPL_AWS_EC2_API_ROOT_URL": nowhere,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_NO_SIGN_REQUEST": "YES",
            "GDAL_HTTP_RETRY_DELAY": "0.001",
        }.items():
            monkeypatch.setenv(name, value)
        yield


def lights(year):
    return (
        f"{WORLDPOP}/Covariates/Global_2015_2030/MWI/VIIRS/v1/fvf/mwi_viirs_fvf_{year}_100m_v1.tif"
    )


def people(year):
    name = f"mwi_pop_{year}_CN_100m_R2025A_v1.tif"
    return f"{WORLDPOP}/Population/Global_2015_2030/R2025A/{year}/MWI/v1/100m/constrained/{name}"


def dem(east):
    name = f"Copernicus_DSM_COG_10_S14_00_E{east:03}_00_DEM"
    return f"https://copernicus-dem-30m.s3.amazonaws.com/{name}/{name}.tif"


def rain(year, month):
    folder = "https://data.chc.ucsb.edu/products/CHIRPS/v3.0/monthly/global/cogs"
    return f"{folder}/chirps-v3.0.{year}.{month:02}.cog"


def cover(year, version):
    name = f"ESA_WorldCover_10m_{year}_{version}_S15E033_Map.tif"
    return f"https://esa-worldcover.s3.eu-central-1.amazonaws.com/{version}/{year}/map/{name}"


def age(cache, days):
    """As if the sources had last been asked so many days earlier."""
    for path in (cache / "holdings").glob("*.json"):
        held = json.loads(path.read_text())
        path.write_text(json.dumps(held | {"asked": held["asked"] - 86_400 * days}))


def publish_built(site, year, values):
    product = f"GHS_BUILT_S_E{year}_GLOBE_R2023A_54009_100"
    folder = "https://jeodpp.jrc.ec.europa.eu/ftp/jrc-opendata/GHSL/GHS_BUILT_S_GLOBE_R2023A"
    tile = f"{folder}/{product}/V1-0/tiles/{product}_V1_0_R11_C22"
    box = transform_bounds("EPSG:4326", "ESRI:54009", *AROUND)
    image = site.raster(f"{tile}.tif", values, box, "ESRI:54009", "uint16")
    with zipfile.ZipFile(site.path(f"{tile}.zip"), "w") as archive:
        archive.write(image, image.name)
    image.unlink()


def publish_level(site, level, names, shapes):
    address = f"https://github.com/wmgeolab/geoBoundaries/raw/905b0ba/geoBoundaries-MWI-ADM{level}.geojson"
    ids = [f"{level}B{at}" for at in range(len(names))]
    frame = gpd.GeoDataFrame({"shapeName": names, "shapeID": ids}, geometry=shapes, crs=4326)
    site.path(address).write_text(frame.to_json())
    about = {"gjDownloadURL": address, "boundaryLicense": "CC BY 3.0 IGO"}
    site.json(f"https://www.geoboundaries.org/api/current/gbOpen/MWI/ADM{level}/", about)


class Office:
    """A project with two districts, run through the command line."""

    def __init__(self, folder, site):
        self.folder, self.site, self.file = folder, site, folder / "project.toml"
        folder.mkdir()
        shapes = [shapely.box(*WEST), shapely.box(*EAST)]
        frame = gpd.GeoDataFrame({"id": ["1", "2"]}, geometry=shapes, crs=4326)
        (folder / "map.geojson").write_text(frame.to_json())

    def write(self, layer, period=None, more="", boundaries='path = "map.geojson"\narea = "id"'):
        mirrors = ", ".join(f'"{k}" = "{it}"' for k, it in self.site.mirrors.items())
        text = f'[sources]\ncountry = "MWI"\nmirrors = {{ {mirrors} }}\n{more}\n'
        text += f"[boundaries]\n{boundaries}\n[layers]\n" + (f"it = {layer}\n" if layer else "")
        if period:
            text += '[rounds.one]\npath = "s.csv"\nwelfare = "w"\npoverty_line = 1\narea = "id"\n'
            text += f'period = "{period}"\n'
        self.file.write_text(text)
        self.period = period
        return self

    def run(self, command, *options, exits=0):
        result = CliRunner().invoke(
            main, [command, str(self.file), *options], catch_exceptions=False
        )
        assert result.exit_code == exits, result.output
        return result.output

    def covariates(self):
        """Each column, for the west and the east."""
        target = self.folder / "covariates.csv"
        self.said = self.run(
            "covariates", "--to", str(target), *["--round", "one"] * bool(self.period)
        )
        table = pl.read_csv(target)
        return {it.name[3:]: it.to_list() for it in table if it.name.startswith("it_")}

    def cached(self):
        found = (self.folder / "source-cache/files").glob("*/*")
        return sorted(it.name for it in found if it.name != "record.json")
