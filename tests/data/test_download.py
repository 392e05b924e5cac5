"""Against a server on loopback, in PhysioNet's layout."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from fecgml import InputError
from fecgml.data import download, load_dataset

FILES = {
    "set-a/a01.hea": b"one",
    "set-a/a02.hea": b"two" * 1000,
    "set-b/b01.hea": b"not read",
    "set-a.zip": b"nor this",
}


@pytest.fixture
def server(tmp_path, monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.removeprefix("/challenge-2013/1.0.0/")
            site.asked.append(name)
            sums = "".join(f"{hashlib.sha256(content).hexdigest()} {file}\n" for file, content in site.files.items())
            content = sums.encode() if name == "SHA256SUMS.txt" and site.has_sums else site.files.get(name)
            fault = site.faults.pop() if name == "set-a/a02.hea" and site.faults else None
            if content is None or fault == "busy":
                return self.send_error(503 if fault else 404)
            self.send_response(200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            return self.wfile.write({"cut": content[:9], "spoilt": content.upper()}.get(fault, content))

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as site:
        site.files, site.faults, site.asked, site.has_sums = dict(FILES), [], [], True
        threading.Thread(target=site.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("FECGML_MIRROR", f"http://127.0.0.1:{site.server_port}")
        monkeypatch.setenv("FECGML_DATA", str(tmp_path))
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setattr(download, "FIRST_WAIT_S", 0)
        yield site
        site.shutdown()


def test_faults_are_retried_and_only_what_is_read_is_fetched(cli, server, tmp_path):
    with pytest.raises(InputError, match="fecgml download challenge2013"):
        load_dataset("challenge2013").record_names()
    server.faults = ["busy", "cut", "spoilt"]
    assert cli("download", "challenge2013")[0] == 0
    assert (tmp_path / "challenge-2013/set-a/a02.hea").read_bytes() == FILES["set-a/a02.hea"]
    assert (load_dataset("challenge2013").record_names(), set(FILES) - set(server.asked)) == (
        ["a01", "a02"],
        {"set-b/b01.hea", "set-a.zip"},
    )


@pytest.mark.parametrize("fault", ["cut", "spoilt"])
def test_a_failure_leaves_nothing_that_looks_whole_and_a_second_run_finishes(cli, server, tmp_path, fault):
    server.faults = [fault] * download.ATTEMPTS
    status, _, errors = cli("download", "challenge2013")
    assert (status, "run the command again" in errors) == (1, True)
    assert [file.name for file in (tmp_path / "challenge-2013/set-a").iterdir()] == ["a01.hea"]
    with pytest.raises(InputError, match="partly downloaded"):
        load_dataset("challenge2013").record_names()
    assert (cli("download", "challenge2013")[0], server.asked.count("set-a/a01.hea")) == (0, 1)


def test_a_list_that_leads_out_of_the_folder_and_an_unknown_name_are_refused(cli, server):
    server.files["../outside"] = b""
    assert "outside the database" in cli("download", "challenge2013")[2]
    assert "could not be fetched" in cli("download", "adfecgdb")[2]
    assert cli("download", "simulated")[0] == 2


def test_without_sums_each_record_is_checked_against_its_header(cli, server, tmp_path):
    server.has_sums = False
    header = b"a01 1 1000 3\na01.dat 16 10/uV 16 0 1 6 0 AECG1\n"
    server.files = {
        "set-a/RECORDS": b"a01\n",
        "set-a/a01.hea": header,
        "set-a/a01.dat": b"\1\0\2\0\4\0",
        "set-a/a01.fqrs": b"\1\4\0\0",
    }
    status, _, errors = cli("download", "challenge2013")
    assert (status, "checksum" in errors, list((tmp_path / "challenge-2013/set-a").iterdir())) == (1, True, [])
    server.files["set-a/a01.dat"] = b"\1\0\2\0\3\0"
    status, _, errors = cli("download", "challenge2013")
    assert (status, "no sums" in errors, len(list((tmp_path / "challenge-2013/set-a").iterdir()))) == (0, True, 3)
