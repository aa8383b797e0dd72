"""The daemon's web server, as a plain HTTP client sees it."""

import json
import subprocess
from contextlib import closing
from http.client import HTTPConnection

from prometheus_client.parser import text_string_to_metric_families


def get(port, path, method="GET", body=None, **headers):
    """The response, with its text as `body`."""
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request(method, path, body, {name.replace("_", "-"): v for name, v in headers.items()})
        response = connection.getresponse()
        response.body = response.read().decode()
        return response


def checked_metrics(port):
    """The samples of /metrics, which promtool must accept without a remark."""
    text = get(port, "/metrics").body
    check = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True, text=True)
    assert (check.returncode, check.stdout + check.stderr) == (0, ""), check
    return [sample for family in text_string_to_metric_families(text) for sample in family.samples]


class Viewer:
    """Follows /stream as the page does."""

    def __init__(self, port):
        self._connection = HTTPConnection("127.0.0.1", port, timeout=60)
        self._connection.request("GET", "/stream")
        self.response = self._connection.getresponse()
        self.document = {}

    def update(self):
        """Apply the next message, and return it."""
        patch = json.loads(self.response.readline().removeprefix(b"data:"))
        self.response.readline()
        self.document = {key: part for key, part in (self.document | patch).items() if part is not None}
        return patch

    def close(self):
        self.response.close()
        self._connection.close()


def parts(document, kind):
    return [part for key, part in document.items() if key.startswith(f"{kind}/")]
