"""S3 and HTTP servers on 127.0.0.1, and a wrapper that delays requests and makes them fail."""

import contextlib
import errno
import os
import random
import socket
import subprocess
import sys
import threading
import time
import uuid
from collections import Counter

from gpucodec.storage import drivers, requests

SECRET = "dummy-secret-5f3a"
ENVIRONMENT = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_ACCESS_KEY_ID": "dummy-key",
    "AWS_SECRET_ACCESS_KEY": SECRET,
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    "NO_PROXY": "127.0.0.1",
    "no_proxy": "127.0.0.1",
}


@contextlib.contextmanager
def s3_server():
    """Gives its storage options. The caller sets ENVIRONMENT."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=os.environ | ENVIRONMENT, **quiet) as process:
        try:
            while True:
                assert process.poll() is None, "moto did not start"
                with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.1)
            yield {"endpoint_url": f"http://127.0.0.1:{port}", "key": "dummy-key", "secret": SECRET}
        finally:
            process.kill()


def new_bucket(options, files=()):
    """Its URL, and s3fs's own view of it."""
    import s3fs

    fs = s3fs.S3FileSystem(use_listings_cache=False, **options)
    fs.mkdir(name := uuid.uuid4().hex)
    if files:
        fs.pipe({f"{name}/{key}": data for key, data in files.items()})
    return f"s3://{name}", fs


class Weather:
    """Wraps every request of this process. Half of the failures come after it took effect."""

    def __init__(self, patch, delay=0, failing=0, seed=0):
        self.delay, self.failing, self.counts = delay, failing, Counter()
        self._rng, self._lock = random.Random(seed), threading.Lock()
        for driver in (drivers.S3, drivers.Http):
            for name in ("find", "page", "get", "put", "delete", "begin", "add", "finish", "abort"):
                patch(driver, name, self._wrapped(name, getattr(driver, name)))

    def _wrapped(self, name, request):
        def call(*arguments):
            with self._lock:
                self.counts[name] += 1
                chance = self._rng.random()
            time.sleep(self.delay)
            if chance < self.failing / 2:
                raise ConnectionResetError(errno.ECONNRESET, f"reset, with {SECRET}")
            try:
                return request(*arguments)
            finally:
                if chance < self.failing:
                    raise TimeoutError(f"no answer, with {SECRET}")

        return call


def bad_weather(seed=0):
    """A tenth of this process's requests fail from now on."""
    requests.FIRST_PAUSE = 0.0005
    Weather(setattr, failing=0.1, seed=seed)
