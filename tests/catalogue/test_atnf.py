"""The catalogue, its download from a local server, and the comparison."""

import codecs
import io
import json
import os
import tarfile
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from psr_minent.catalogue.download import cache_path
from psr_minent.catalogue.psrcat import read_catalogue

from ..conftest import real

CATALOGUE = """#CATALOGUE 9.1
WARNING: stray text, from Zürich
PSRB     B0835-41     ref
PSRJ     J0837-4135   ref
DECJ     -41:35:xx
DIST_DM  1.5
DM       147.29       7    ref
@-----
PSRJ     J1909-3744
# DM 5
DM       1.039077E1   4    ref
F0       339.3
@-----
PSRJ     J0001+0001
DM       *
@-----
PSRJ     J0002+0002
DM       50.0         ref
"""

# What the first release wrote for schema 1. Every later release has to read it.
SAVED = {
    "schema": 1,
    "results": [
        {
            "file": "a.ar",
            "source": "PSR_0837-4135",
            "mjd": 59000.0,
            "header_dm": 147.0,
            "doppler": None,
            "indicators": {
                "entropy": {"dm": 149.0, "err": 0.24, "err_sys": 0.0, "status": "ok"},
                "snr": {"dm": 3.0, "err": 1.0, "err_sys": None, "status": "edge"},
            },
        },
        {
            "file": "b.ar",
            "source": "1909-3744",
            "mjd": 59000.0,
            "header_dm": 10.0,
            "doppler": 1.0001,
            "indicators": {
                "entropy": {"dm": 10.3918, "err": 1e-4, "err_sys": None, "status": "ok"}
            },
        },
        {
            "file": "c.ar",
            "source": "j1909-3744",
            "mjd": 59180.0,
            "header_dm": 10.0,
            "doppler": 0.9999,
            "indicators": {
                "entropy": {"dm": 10.3897, "err": 1e-4, "err_sys": None, "status": "ok"}
            },
        },
        {
            "file": "d.ar",
            "source": "$x_{$",
            "mjd": None,
            "header_dm": 0.0,
            "doppler": None,
            "indicators": {"entropy": {"dm": 1.0, "err": 1.0, "err_sys": None, "status": "ok"}},
        },
        {"file": "e.ar", "error": "e.ar is truncated"},
    ],
}


@pytest.fixture(autouse=True)
def inputs(in_scratch_directory):
    Path("psrcat.db").write_text(CATALOGUE, encoding="utf-8")
    Path("saved.json").write_text(json.dumps(SAVED))


def tarball():
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as tar:
        tar.add("psrcat.db", "./psrcat_tar/psrcat.db")
    return packed.getvalue()


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("     ", "\t").lower().encode("latin-1"),
        lambda text: tarball(),
    ],
)
def test_catalogue_as_people_save_it(save):
    Path("other").write_bytes(save(CATALOGUE))
    catalogue = read_catalogue("other")
    assert catalogue.version == "9.1"
    for name in (
        "J0837-4135",
        "B0835-41",
        "0835-41",
        "PSR_0837-4135",
        "psr J0837−4135",
        "J0837-4135_R",
    ):
        pulsar = catalogue.find(name)
        assert (pulsar.name, pulsar.dm, pulsar.err) == ("J0837-4135", 147.29, 0.07)
    assert (catalogue.find("1909-3744").dm, catalogue.find("1909-3744").err) == (10.39077, 4e-5)
    assert catalogue.find("J0001+0001").dm is None and catalogue.find("J0002+0002").err is None
    assert catalogue.find("B0837-4135") is None


@pytest.mark.parametrize(
    ("name", "found"),
    [
        ("J1111+0101", "J1111+0101_P"),
        ("1111+0101_P", "J1111+0101_P"),
        ("J2222-0202", "J2222-0202"),
        ("psr_b1200_05", "J1203-0517"),
        ("J2222m0202", "J2222-0202"),
        ("J2222p0202_R", "J2222+0202"),
        ("J2222_0202", None),
        ("J1111-0101", None),
    ],
)
def test_names_with_a_suffix_or_without_a_sign(name, found):
    records = ["J1111+0101_P", "J2222-0202_P", "J2222-0202", "J2222+0202"]
    records += ["J1203-0517\nPSRB B1200-05"]
    Path("other").write_text("".join(f"PSRJ {record}\nDM 5\n@-\n" for record in records))
    assert getattr(read_catalogue("other").find(name), "name", None) == found


def test_a_systematic_error_does_not_average_down(run):
    entropy = {"dm": 50.1, "err": 0.08, "err_sys": 0.03, "status": "ok"}
    each = {"source": "J0002+0002", "indicators": {"entropy": entropy}}
    Path("four.json").write_text(json.dumps({"results": [{"file": f, **each} for f in "abcd"]}))
    [pulsar] = json.loads(run("atnf", "four.json", "--psrcat", "psrcat.db", "--json").out)[
        "pulsars"
    ]
    mean = pulsar["indicators"]["entropy"]
    assert (mean["err"], mean["err_sys"], mean["sigma"]) == pytest.approx((0.05, 0.03, 2))


def test_comparison(run):
    ran = run(
        "atnf",
        "saved.json",
        "saved.json",
        "--psrcat",
        "psrcat.db",
        "--json",
        "--plot",
        "out/atnf.png",
    )
    report = json.loads(ran.out)
    slow, fast = (pulsar["indicators"] for pulsar in report["pulsars"])
    assert list(slow) == ["entropy"]
    assert (slow["entropy"]["percent"], slow["entropy"]["sigma"]) == pytest.approx(
        (171 / 147.29, 1.71 / 0.25)
    )
    assert (fast["entropy"]["n"], fast["entropy"]["dm"]) == pytest.approx((2, 10.39075), abs=1e-6)
    assert report["outliers"] == {"J0837-4135": ["entropy"]}
    assert (report["catalogue_version"], report["unmatched"]) == ("9.1", ["$x_{$"])
    assert sorted(os.listdir("out")) == ["atnf.png", "atnf_J1909-3744.png"]


def test_table_from_the_environment_and_fresh_results(run, monkeypatch):
    monkeypatch.setenv("PSRCAT_FILE", "psrcat.db")
    run("simulate", "a.ar", "--dm", 50, "--source", "J0002+0002", "--nchan", 16)
    Path("new.json").write_text(run("a.ar", "--json").out)
    text = run("atnf", "saved.json", "new.json").out
    for words in (
        "version 9.1",
        "J0837-4135 (entropy)",
        "J0002+0002",
        "svd",
        "catalogue: $x_{$",
        "e.ar",
    ):
        assert words in text


@pytest.mark.parametrize(
    "text", ["", "[1]", '{"schema": 2, "results": []}', '{"results": [{"indicators": 3}]}']
)
def test_bad_results_are_explained(run, text):
    Path("bad.json").write_text(text)
    run("atnf", "bad.json", "--psrcat", "psrcat.db").assert_one_line("bad.json")


@pytest.fixture
def server(monkeypatch):
    """A server on loopback, whose `behaviour` tests set."""
    content = tarball()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            local.requests += 1
            if local.behaviour == "503":
                return self.send_error(503)
            body = b"<html>" if local.behaviour == "html" else content
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            for at in range(len(body) // (2 if local.behaviour == "cut" else 1)):
                time.sleep(0.05 * (local.behaviour == "drip"))
                self.wfile.write(body[at : at + 1])

        def log_message(self, *_):
            pass

    local = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    local.behaviour, local.requests, local.handle_error = "ok", 0, lambda *_: None
    threading.Thread(target=local.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv(
        "PSR_MINENT_PSRCAT_URL", f"http://127.0.0.1:{local.server_port}/psrcat_pkg.tar.gz"
    )
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield local
    local.shutdown()
    local.server_close()


def test_download_is_cached_refreshed_and_fallen_back_on(run, server):
    assert [run("atnf", "saved.json").status for _ in range(2)] == [0, 0]
    assert server.requests == 1
    os.utime(cache_path(), (0, 0))
    server.behaviour = "503"
    ran = run("atnf", "saved.json")
    assert (ran.status, server.requests) == (0, 2) and "cached version 9.1" in ran.err


@pytest.mark.parametrize(
    ("behaviour", "cause"),
    [
        ("503", "Service Unavailable"),
        ("drip", "timed out"),
        ("cut", "cut short"),
        ("html", "not the ATNF"),
    ],
)
def test_failed_download_is_explained_and_not_cached(run, server, monkeypatch, behaviour, cause):
    monkeypatch.setattr("psr_minent.io.files.network._WAITS", (0.01, 0.01))
    server.behaviour = behaviour
    run("atnf", "saved.json", "--timeout", 0.5 if behaviour == "drip" else 20).assert_one_line(
        cause
    )
    assert not cache_path().exists()


def test_real_catalogue():
    catalogue = read_catalogue(real("cat/psrcat_v2.7.0.db"))
    assert catalogue.version == "2.7.0" and len(set(catalogue.pulsars.values())) == 4351
    assert catalogue.find("PSR_0837-4135").dm == 147.187
    assert catalogue.find("B1937+21").name == "J1939+2134"
