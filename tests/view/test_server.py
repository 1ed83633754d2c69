"""Whom the view's server answers, and that no client can hold up a recording."""

import json
import socket
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from sparsebeat.errors import SparsebeatError
from sparsebeat.storage.recording import Recording
from sparsebeat.view import browse, live_view
from tests.view.bench import RATE, bench_for, heart, signal_of

STATE = "boards/0/state?since=0&markers=0"
JSON = {"Content-Type": "application/json"}


def ask(url, path, headers=None, body=None):
    """The answer's status, text and headers. Whatever the headers say, it asks the view's own port."""
    parts = urlsplit(url)
    with closing(HTTPConnection(parts.hostname, parts.port, timeout=60)) as connection:
        target = path if path.startswith("/") else parts.path + path
        connection.request("GET" if body is None else "POST", target, body, headers or {})
        response = connection.getresponse()
        return response.status, response.read().decode(), response.headers


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    path = tmp_path_factory.mktemp("server") / "live.sbr"
    with pytest.MonkeyPatch.context() as patch, bench_for(path, signal_of(heart(12))) as bench:
        patch.setattr("sparsebeat.view.live._has_browser", lambda: False)
        bench.play_to(12)
        with live_view(bench.session, path) as url:
            yield url, bench.session


def test_it_listens_on_loopback_only_and_stops_with_its_block(walk, monkeypatch):
    listeners, create_server = [], socket.create_server
    monkeypatch.setattr(
        socket, "create_server", lambda to: listeners.append(create_server(to)) or listeners[-1]
    )
    with browse(walk) as url:
        assert [each.getsockname() for each in listeners] == [("127.0.0.1", urlsplit(url).port)]
    assert listeners[0].fileno() == -1


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "elsewhere.invalid"},
        {"Host": "localhost.elsewhere.invalid", "Origin": "http://localhost.elsewhere.invalid"},
        {"Origin": "http://elsewhere.invalid"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"},
    ],
    ids=str,
)
def test_other_hosts_and_origins_can_neither_read_nor_command(live, headers):
    url, session = live
    for path in ("", "main.js", STATE):
        assert ask(url, path, headers)[0] == 403
    assert ask(url, "boards/0/target", JSON | headers, '{"prd": 30}')[0] == 403
    assert session.status.target_prd == 9


def test_its_own_page_is_answered_through_a_tunnel_too(live):
    status, text, headers = ask(live[0], STATE, {"Host": "localhost:8000", "Origin": "http://localhost:8000"})
    assert (status, json.loads(text)["live"]["link"]) == (200, "streaming")
    assert "default-src 'self'" in headers["Content-Security-Policy"]
    assert "Access-Control-Allow-Origin" not in headers


@pytest.mark.parametrize("path", ["/", f"/{STATE}", f"/guess/{STATE}", "..%2Fserver.py", "boards/1/state"])
def test_nothing_is_found_without_the_whole_address(live, path):
    status, text, _ = ask(live[0], path)
    assert status == 404
    assert urlsplit(live[0]).path not in text


@pytest.mark.parametrize(
    ("path", "body", "words"),
    [
        ("trace?start=-1&stop=5", None, "start must be"),
        ("trace?start=0&stop=99999999", None, "stop must be"),
        ("envelope?start=0&step=0&columns=5", None, "step must be"),
        ("envelope?start=0&step=1&columns=999999", None, "columns must be"),
        ("readings", None, "stop must be"),
        ("target", "[", "JSON object"),
        ("target", '{"prd": "9"}', "must be a number"),
        ("target", '{"prd": true}', "must be a number"),
        ("target", '{"prd": NaN}', "from 0 to 50"),
        ("marker", '{"label": " "}', "type a label"),
        ("marker", json.dumps({"label": "x" * 201}), "200 characters"),
        ("marker", '{"label": "x", "sample": 1000000000}', "outside the recording"),
    ],
)
def test_a_bad_request_is_told_why(live, path, body, words):
    status, text, _ = ask(live[0], f"boards/0/{path}", JSON, body)
    assert status == 400
    assert words in text


def test_a_plain_form_cannot_post(live):
    assert ask(live[0], "boards/0/target", {"Content-Type": "text/plain"}, '{"prd": 30}')[0] == 415


@pytest.mark.parametrize(
    "path",
    ["trace?start=99999&stop=99999", "readings?stop=0", "readings?stop=999999", "trace?start=0&stop=1"],
)
def test_ranges_at_and_past_the_ends_are_answered(live, path):
    status, text, _ = ask(live[0], f"boards/0/{path}")
    assert status == 200
    assert "NaN" not in text


def test_browsing_never_changes_a_recording(walk):
    before = walk.read_bytes()
    with browse(walk) as url:
        status, text, _ = ask(url, "boards/0/marker", JSON, '{"label": "x"}')
    assert (status, "finished" in text) == (400, True)
    assert walk.read_bytes() == before


def test_a_file_that_is_no_recording_is_refused_before_anything_is_served(tmp_path):
    (tmp_path / "notes.sbr").write_text("not a recording\n" * 99)
    with pytest.raises(SparsebeatError, match="not a sparsebeat recording"), browse(tmp_path / "notes.sbr"):
        pass


def test_tabs_that_stop_reading_or_close_do_not_stall_the_recording(tmp_path, capfd, caplog):
    path, signal = tmp_path / "live.sbr", signal_of(heart(60))
    with (
        socket.socket() as slow,
        socket.socket() as mute,
        bench_for(path, signal) as bench,
        live_view(bench.session, path, signal) as url,
    ):
        bench.play_to(46)
        parts = urlsplit(url)
        request = (
            f"GET {parts.path}boards/0/trace?start=0&stop=16384 HTTP/1.1\r\nHost: {parts.netloc}\r\n\r\n"
        )
        slow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        slow.connect((parts.hostname, parts.port))
        slow.sendall(30 * request.encode())  # megabytes of answers, of which it reads one byte
        assert slow.recv(1)
        mute.connect((parts.hostname, parts.port))
        mute.sendall(request[:40].encode())
        with socket.create_connection((parts.hostname, parts.port)) as closed:
            closed.sendall(request.encode())
        bench.finish()
        assert json.loads(ask(url, STATE)[1])["samples"] == 60 * RATE
    with Recording(path) as recording:
        assert recording.summary()["gap_samples"] == 0
    assert [each.name for each in tmp_path.iterdir()] == ["live.sbr"]
    assert (capfd.readouterr().err, caplog.text) == ("", "")
