"""`load_example`, on an archive made here and a server on this machine."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from pandas.testing import assert_frame_equal

from sccsjax import InputError, SccsWarning
from sccsjax.io.examples import load_example
from tests.archives import ITP, archive

CURRENT, SUPERSEDED = "/src/contrib/SCCS_1.7.tar.gz", "/src/contrib/Archive/SCCS/SCCS_1.7.tar.gz"


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("SCCSJAX_EXAMPLES", raising=False)
    return tmp_path / "cache" / "sccsjax"


class Mirror(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        if self.server.silent:
            return
        self.send_response(200 if self.path in self.server.files else 404)
        self.end_headers()
        self.wfile.write(self.server.files.get(self.path, b""))

    def log_message(self, *_):
        pass


@pytest.fixture
def mirror():
    with HTTPServer(("127.0.0.1", 0), Mirror) as server:
        server.files, server.asked, server.silent = {}, [], False
        server.address = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("place", [CURRENT, SUPERSEDED])
def test_it_downloads_once(mirror, cache, place):
    mirror.files[place] = archive()
    assert_frame_equal(load_example("itpdat", source=mirror.address + "/"), ITP)
    assert_frame_equal(load_example("itpdat", source=mirror.address), ITP)
    assert_frame_equal(load_example("itpdat"), ITP)
    assert mirror.asked.count(place) == 1
    assert [path.name for path in cache.iterdir()] == ["SCCS_1.7.tar.gz"]


def test_the_environment_may_give_the_archives_own_address(mirror, monkeypatch):
    mirror.files["/copy.tar.gz"] = archive()
    monkeypatch.setenv("SCCSJAX_EXAMPLES", mirror.address + "/copy.tar.gz")
    assert_frame_equal(load_example("itpdat"), ITP)


def test_a_local_copy_is_read_in_place(tmp_path):
    (path := tmp_path / "SCCS_1.7.tar.gz").write_bytes(archive(**{"SCCS/data/rotdat.txt": b"case\trv\r\n1\tNA\r\n"}))
    assert_frame_equal(load_example("itpdat", source=tmp_path), ITP)
    assert load_example("rotdat", source=path).rv.isna().all()
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(InputError, match="Did you mean 'itpdat'"):
        load_example("itp", source=path)


def test_no_source_no_file_and_no_connection(mirror, tmp_path):
    with pytest.raises(InputError, match=r"CRAN mirror.*SCCSJAX_EXAMPLES"):
        load_example("itpdat")
    with pytest.raises(InputError, match="cannot read"):
        load_example("itpdat", source=tmp_path / "absent.tar.gz")
    with pytest.raises(InputError, match="answers 404"):
        load_example("itpdat", source=mirror.address)
    mirror.silent = True
    with pytest.raises(InputError, match=r"you are online.*give its path"):
        load_example("itpdat", source=mirror.address)


@pytest.mark.parametrize(
    ("content", "problem"),
    [(b"<html>Please log in</html>", "damaged"), (archive()[:-200], "damaged"), (archive("1.6"), "not version 1.7")],
    ids=["page", "cut short", "old"],
)
def test_a_wrong_download_is_not_kept(mirror, cache, content, problem):
    mirror.files[CURRENT] = content
    with pytest.raises(InputError, match=problem):
        load_example("itpdat", source=mirror.address)
    assert not list(cache.iterdir())


def test_a_damaged_cache_is_replaced(mirror, cache):
    cache.mkdir(mode=0o700, parents=True)
    (cache / "SCCS_1.7.tar.gz").write_bytes(b"half")
    with pytest.raises(InputError, match="download it again"):
        load_example("itpdat")
    mirror.files[CURRENT] = archive()
    load_example("itpdat", source=mirror.address)
    assert_frame_equal(load_example("itpdat"), ITP)


def test_it_works_without_a_cache(mirror, cache):
    cache.parent.touch()
    mirror.files[CURRENT] = archive()
    with pytest.warns(SccsWarning, match="downloaded again"):
        assert_frame_equal(load_example("itpdat", source=mirror.address), ITP)
