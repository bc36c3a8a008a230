"""The manual's nginx example, run in front of a real server."""

import os
import shutil
import socket
import ssl
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest

from tests.api.calls import fresh, new_path, problem, receipt
from tests.deploy.manual import code_blocks
from tests.faults.load import wait_for
from tests.support.server import Server, free_port

(EXAMPLE,) = code_blocks("operations.md", "Behind a TLS proxy")
NGINX = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
SPOOLS = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
CERTIFICATE = (
    "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test "
    "-addext subjectAltName=IP:127.0.0.1 -keyout hushtally.key -out hushtally.pem"
)

pytestmark = pytest.mark.skipif(NGINX is None, reason="nginx is not installed")


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def changed(site, old, new):
    assert old in site
    return site.replace(old, new)


@contextmanager
def proxy(server, site=EXAMPLE, *, can_spool=True):
    """An admin's client that goes through nginx, and a function that reads all of nginx's logs."""
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        folder.chmod(0o755)  # Started by root, nginx runs its workers as another user.
        subprocess.run(CERTIFICATE.split(), cwd=folder, check=True, capture_output=True)
        site = changed(site, "listen 443", f"listen 127.0.0.1:{port}")
        site = changed(changed(site, "/etc/ssl", name), "http://127.0.0.1:8000", server.url)
        spools = "".join(f"{spool}_temp_path {spool};" for spool in SPOOLS)
        (folder / "nginx.conf").write_text(
            "daemon off; pid pid; error_log error.log info; events {} "
            f"http {{ access_log access.log; {spools} {site} }}"
        )
        with (folder / "stderr.log").open("wb") as log:
            nginx = subprocess.Popen([NGINX, "-p", name, "-c", "nginx.conf"], stderr=log)

        def logs():
            return "".join(file.read_text() for file in folder.glob("*.log"))

        try:
            wait_for(lambda: (folder / "pid").exists() or nginx.poll() is not None)
            assert listens(port), logs()
            for spool in SPOOLS:
                (folder / spool).chmod(0o700 if can_spool else 0o500)
            with httpx.Client(
                base_url=f"https://127.0.0.1:{port}",
                verify=ssl.create_default_context(cafile=folder / "hushtally.pem"),
                headers=server.admin.headers,
                timeout=60,
            ) as client:
                yield client, logs
        finally:
            nginx.terminate()
            nginx.wait(30)


@pytest.mark.parametrize("can_spool", [True, False])
def test_large_requests_pass_and_no_address_is_logged(server, can_spool):
    path = new_path(server)
    body = {"reports": fresh(server, path, [0] * 10_000)}
    with proxy(server, can_spool=can_spool) as (client, logs):
        assert client.post(f"{path}/reports", json=body).json() == receipt(accepted=10_000)
        assert client.get(f"{path}/export").text.count("\r\n") == 10_001
        assert client.get("/absent").status_code == 404
        assert "127.0.0.1" not in logs()


@pytest.mark.parametrize(("error_log", "leaks"), [("/dev/null", False), ("stderr crit", True)])
def test_a_critical_error_logs_no_address(server, error_log, leaks):
    # With buffering, an unwritable spool folder is such an error. The second case shows that.
    site = changed(EXAMPLE, "proxy_request_buffering off;", "")
    site = changed(site, "error_log /dev/null", f"error_log {error_log}")
    with proxy(server, site, can_spool=False) as (client, logs):
        assert client.post("/v1/collections/any/reports", content=b" " * 10**5).status_code == 500
        assert ("client: 127.0.0.1" in logs()) == leaks


def test_under_a_sub_path_the_servers_own_links_have_the_prefix(tmp_path):
    site = changed(changed(EXAMPLE, "location /", "location /hushtally/"), ":8000;", ":8000/;")
    spec = {"name": "c", "epsilon": 1, "features": [{"name": "x", "labels": ["a", "b"]}]}
    with (
        Server(tmp_path, env={"HUSHTALLY_ROOT_PATH": "/hushtally/"}) as server,
        proxy(server, site) as (client, _),
    ):
        location = client.post("/hushtally/v1/collections", json=spec).headers["location"]
        assert location == "/hushtally/v1/collections/c"
        assert client.get(location).json()["name"] == "c"
        assert client.get("/hushtally/openapi.json").json()["servers"] == [{"url": "/hushtally"}]
        assert "see /hushtally/docs" in problem(client.get("/hushtally/absent"), 404, "not-found")
