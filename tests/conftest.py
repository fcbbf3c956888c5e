import ipaddress
import os
import socket
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    """Other people's files, which are read in place and never committed."""
    if not SHARED_DATA.is_dir():
        reason = "the third-party data is not in ../shared/data"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return SHARED_DATA


@pytest.fixture(scope="session", autouse=True)
def loopback_only(tmp_path_factory):
    """Hide the user's Ocean set-up and cache, and refuse to look up any other machine."""
    resolve = socket.getaddrinfo

    def resolve_loopback(host, *args, **kwargs):
        try:
            local = host in (None, "", "localhost") or ipaddress.ip_address(host).is_loopback
        except ValueError:
            local = False
        if not local:
            raise AssertionError(f"a test tried to reach {host}")
        return resolve(host, *args, **kwargs)

    home = tmp_path_factory.mktemp("home")
    (home / "dwave.conf").touch()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("DWAVE_", "DW_INTERNAL"))]:
            patch.delenv(name)
        patch.setenv("DWAVE_CONFIG_FILE", str(home / "dwave.conf"))
        patch.setenv("QPU_PROBE_CACHE", str(home / "cache"))
        patch.setenv("NO_PROXY", "127.0.0.1,localhost")
        patch.setattr(socket, "getaddrinfo", resolve_loopback)
        yield
