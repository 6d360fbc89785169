"""`fetch-data`, against a server on loopback."""

import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from psr_minent.io import public_data
from psr_minent.io.files import network

from ..conftest import public

FILES = {"fold/a.ar": ("deep/a 1:2+3.ar", b"first"), "par/b.par": ("b.par", b"second")}
COMMIT = "c" * 40
COLUMNS = "name\trepository\tcommit\tpath\tbytes\tsha256\tkind"


@pytest.fixture
def served(monkeypatch, tmp_path):
    """The directory of the one repository that the manifest names."""
    root, rows = tmp_path / "host" / "owner" / "repo" / COMMIT, [COLUMNS]
    for name, (path, content) in FILES.items():
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_bytes(content)
        digest = hashlib.sha256(content).hexdigest()
        rows.append(f"{name}\towner/repo\t{COMMIT}\t{path}\t{len(content)}\t{digest}\treal")
    (tmp_path / "manifest").write_text("\n".join(rows))
    monkeypatch.setattr(public_data, "MANIFEST", tmp_path / "manifest")
    monkeypatch.setattr(SimpleHTTPRequestHandler, "log_message", lambda *_: None)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "host")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("PSR_MINENT_DATA_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield root
        server.shutdown()


def test_files_are_chosen_downloaded_and_kept(run, served):
    assert run("fetch-data", "a.ar").status == 0
    assert Path("data/fold/a.ar").read_bytes() == b"first" and not Path("data/par").exists()
    (served / FILES["fold/a.ar"][0]).unlink()
    ran = run("fetch-data")
    assert ran.status == 0 and "already have" in ran.err
    assert Path("data/par/b.par").read_bytes() == b"second"
    assert f"/owner/repo/{COMMIT}/b.par" in run("fetch-data", "--list").out
    run("fetch-data", "nonsense").assert_one_line("--list", status=2)


@pytest.mark.parametrize(
    ("content", "cause"), [(b"secont", "checksum"), (b"much longer", "too large"), (None, "found")]
)
def test_a_wrong_download_is_not_kept_and_costs_only_itself(run, served, content, cause):
    (served / "b.par").write_bytes(content) if content else (served / "b.par").unlink()
    run("fetch-data", "-q", "--to", "here").assert_one_line("b.par", cause)
    assert [path.name for path in Path("here").rglob("*.*")] == ["a.ar"]


@pytest.mark.parametrize(("failures", "status"), [(1, 0), (3, 1)])
def test_a_busy_server_is_tried_again(run, served, monkeypatch, failures, status):
    serve, left = SimpleHTTPRequestHandler.do_GET, [503] * failures

    def answer(handler):
        return handler.send_error(left.pop()) if left else serve(handler)

    monkeypatch.setattr(SimpleHTTPRequestHandler, "do_GET", answer)
    monkeypatch.setattr(network, "_WAITS", (0, 0))
    assert run("fetch-data", "a.ar").status == status and not left


def test_a_changed_file_is_not_replaced(run, served):
    run("fetch-data")
    Path("data/fold/a.ar").write_bytes(b"updated")
    run("fetch-data", "-q").assert_one_line("differs")
    assert Path("data/fold/a.ar").read_bytes() == b"updated"


def test_simulated_files_are_marked_and_no_others(run):
    for line in run("fetch-data", "--list").out.splitlines():
        assert line.endswith("(simulated)") == ("J1643" in line or "/SIM_" in line)


def test_the_manifest_describes_the_public_files():
    for file in public_data.public_files():
        assert file.matches(public(file.name).read_bytes()), file.name
