"""What is refused, while the chargers that behave go on."""

import asyncio
import base64
import datetime as dt
import ipaddress
import json
import logging
import ssl

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from linked import PASSWORD, in_event_loop, write_site, yard
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidStatus

from chargeahead.data.site_file import load_portfolio
from chargeahead.live.link import Link
from chargeahead.live.ocpp.passwords import is_authentic
from chargeahead.models.core.errors import BadInput

QUIET = logging.Logger("client", logging.CRITICAL)


def basic(user, password):
    return "Basic " + base64.b64encode(f"{user}:".encode() + password).decode()


def dial(port, name="B", password=PASSWORD, user=None, protocols=("ocpp1.6",), scheme="ws", **more):
    headers = {"Authorization": basic(user or name, password.encode())} if password else None
    address = f"{scheme}://127.0.0.1:{port}/ocpp/{name}"
    return connect(address, subprotocols=protocols, additional_headers=headers, proxy=None, logger=QUIET, **more)


async def reply(socket, frame):
    await socket.send(frame)
    while (answer := json.loads(await socket.recv()))[0] == 2:
        await socket.send(json.dumps([4, answer[1], "NotImplemented"]))
    return answer


async def refusal(dialling):
    with pytest.raises(InvalidStatus) as refused:
        await dialling
    return refused.value.response.status_code


@in_event_loop
async def test_strangers_and_bad_frames_are_refused_while_the_others_go_on(tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    async with yard(tmp_path, count=3) as site:
        port = site.link.port
        await site.add("A")
        await site.plug("A", card="SECRETCARD")
        assert await refusal(dial(port, "A", "guess")) == 401
        assert await refusal(dial(port, "A", None)) == 401
        assert await refusal(dial(port, "A", user="B")) == 401
        assert await refusal(dial(port, "stranger%0Aforged")) == 404
        assert await refusal(dial(port, protocols=["ocpp1.5"])) == 400

        async with dial(port) as socket:
            for frame in ("{", "[]", "[" * 100_000, b"\xff", '[9, "1"]', '[3, "none", {}]', '[4, "short"]'):
                await socket.send(frame)
            assert (await reply(socket, '[2, "1", "StartTransaction"]'))[:3] == [4, "1", "FormationViolation"]
            start = '[2, "2", "StartTransaction", {"idTag": "SECRETCARD"}]'
            assert (await reply(socket, start))[:3] == [4, "2", "FormationViolation"]
            assert (await reply(socket, '[2, "3", "Dance", {}]'))[:3] == [4, "3", "NotImplemented"]
            assert (await reply(socket, '[2, "4", "StopTransaction", {"transactionId": -1}]'))[0] == 3
            with pytest.raises(ConnectionClosed) as closed:
                await reply(socket, json.dumps([2, "5", "DataTransfer", {"data": "x" * 300_000}]))
            assert closed.value.rcvd.code == 1009

        async with dial(port, "C") as socket:
            with pytest.raises(ConnectionClosed) as closed:
                for number in range(1000):
                    await socket.send(f'[2, "{number}", "Heartbeat", {{}}]')
                while True:
                    await socket.recv()
            assert closed.value.rcvd.code == 1008
        assert await refusal(dial(port, "C")) == 429

        await site.run(6)
        assert (site.online["A"], site.amps["A"]) == (True, 32)
        assert "too large" in site.faults("B") and "too fast" in site.faults("C")
        assert "'strangerforged'" in site.faults("unlisted charger")
        await site.peers("unplug", "A")
        status = repr(site.link.status())
    written = b"".join(file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())
    assert site.sessions()[0]["driver"].encode() in written
    for secret in ("SECRETCARD", PASSWORD, basic("A", PASSWORD.encode())[6:]):
        assert secret not in caplog.text + status and secret.encode() not in written


@in_event_loop
async def test_a_backlog_beyond_the_allowance_is_slowed_and_not_refused(tmp_path):
    async with yard(tmp_path) as site, dial(site.link.port) as socket:
        for number in range(190):
            assert (await reply(socket, f'[2, "{number}", "Heartbeat", {{}}]'))[:2] == [3, str(number)]


@in_event_loop
async def test_the_newest_socket_wins_and_mute_ones_cannot_keep_a_charger_out(tmp_path):
    async with Link(load_portfolio(write_site(tmp_path, count=2)).sites[0], tmp_path) as link:
        mute = [await asyncio.open_connection("127.0.0.1", link.port) for _ in range(70)]
        async with dial(link.port) as old, dial(link.port, protocols=None) as new:
            assert (await reply(new, '[2, "1", "Heartbeat", {}]'))[0] == 3
            await old.wait_closed()
        assert await mute[0][0].read() == b""
        assert not mute[-1][0].at_eof()
        for _, writer in mute:
            writer.close()


@in_event_loop
async def test_with_a_certificate_chargers_connect_by_tls(tmp_path):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=link")
    now, loopback = dt.datetime.now(dt.UTC), x509.IPAddress(ipaddress.ip_address("127.0.0.1"))
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - dt.timedelta(1), now + dt.timedelta(1))
    certificate = builder.add_extension(x509.SubjectAlternativeName([loopback]), False).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (tmp_path / "link.pem").write_bytes(certificate.public_bytes(pem) + private)
    site = load_portfolio(write_site(tmp_path, live={"certificate": "link.pem"})).sites[0]
    async with (
        Link(site, tmp_path) as link,
        dial(link.port, scheme="wss", ssl=ssl.create_default_context(cafile=tmp_path / "link.pem")) as socket,
    ):
        assert (await reply(socket, '[2, "1", "Heartbeat", {}]'))[0] == 3
    (tmp_path / "link.pem").write_text("no certificate")
    with pytest.raises(BadInput, match=r"live\.certificate: link\.pem"):
        await Link(site, tmp_path).__aenter__()


@in_event_loop
async def test_no_password_is_only_by_explicit_choice(tmp_path):
    def link(**keys):
        return Link(load_portfolio(write_site(tmp_path, count=2, **keys)).sites[0], tmp_path)

    with pytest.raises(BadInput, match=r'chargers\["B"\]: password_env is missing'):
        link(charger={"password_env": None})
    with pytest.raises(BadInput, match="NOT_SET is empty"):
        link(charger={"password_env": "NOT_SET"}, live={"allow_no_password": True})
    keys = {"allow_no_password": True, "quirks": [{"version": "2.0.1"}]}
    async with link(charger={"password_env": None}, live=keys) as running:
        async with dial(running.port, password=None, protocols=["ocpp1.6", "ocpp2.0.1"]) as socket:
            assert socket.subprotocol == "ocpp2.0.1"
        assert await refusal(dial(running.port, "stranger", password=None)) == 404


@pytest.mark.parametrize(
    ("header", "is_right"),
    [
        (basic("A", b"00ff3a"), True),
        (basic("A", b"\x00\xff:"), True),
        (basic("A", b"00ff3"), False),
        (basic("A", b""), False),
        (basic("A", b"00ff3a").replace("Basic", "Bearer"), False),
        ("Basic é", False),
    ],
)
def test_a_key_in_hexadecimal_may_be_sent_as_text_or_as_bytes(header, is_right):
    assert is_authentic("A", b"00ff3a", header) == is_right
