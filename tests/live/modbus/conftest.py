import json
import shutil
import socket
import subprocess
from pathlib import Path

import pytest

PEERS = Path(__file__).parents[2] / "peers"
SITE = """
name = "yard"
timezone = "Europe/Berlin"
grid = { import_limit_kw = 100, import_price = 0.2 }
pv = [{ name = "roof", forecast_kw = 5, peak_kw = 30 }]
batteries = [{ name = "store", capacity_kwh = 50, charge_kw = 20, discharge_kw = 20 }]
"""


class Peer:
    """A `modbus-serial` server. Calling it changes a unit, and gives that unit's state."""

    def __init__(self, process, port):
        self.process, self.port = process, port

    def __call__(self, id=None, **changes):
        print(json.dumps(changes | ({} if id is None else {"id": id})), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())


@pytest.fixture
def free_port():
    """One on loopback that refuses connections, since it is bound and does not listen."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


@pytest.fixture(scope="session")
def modbus_server():
    if not shutil.which("node") or not (PEERS / "node_modules" / "modbus-serial").is_dir():
        pytest.skip("needs Node, and `npm ci` in tests/peers")
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
    command = ["node", PEERS / "modbus_device.js", str(port)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline()
        yield Peer(process, port)


@pytest.fixture
def peer(modbus_server):
    modbus_server(reset=True, hangUp=True)
    return modbus_server


@pytest.fixture
def site_file(tmp_path):
    """Writes a site with these devices, each given as its keys. They are on loopback."""
    import toml

    def write(port, *devices):
        listed = [{"host": "127.0.0.1", "port": port} | device for device in devices]
        (tmp_path / "site.toml").write_text(SITE + toml.dumps({"live": {"modbus": listed}}))
        return tmp_path / "site.toml"

    return write
