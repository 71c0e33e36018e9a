import stat

import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

import streamrelabel as sr
from streamrelabel.wire.keys import create_keys, load_pair, load_public
from tests.running import DEADLINE, Service
from tests.streams import bare_socket, publish, received


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name in ("service", "allowed/friend", "stranger"):
        create_keys(folder / name)
    return folder


@pytest.fixture(scope="module")
def locked(keys):
    service = Service(keys, "--key", keys / "service.key_secret", "--allow", keys / "allowed").start()
    yield service
    service.stop()


def handshake_succeeds(kind, port, keys, name):
    with bare_socket(kind) as socket, socket.get_monitor_socket() as monitor:
        monitor.rcvtimeo = 1000 * DEADLINE
        if name:
            socket.curve_publickey, socket.curve_secretkey = load_pair(keys / f"{name}.key_secret")
            socket.curve_serverkey = load_public(keys / "service.key")
        socket.connect(f"tcp://127.0.0.1:{port}")
        outcomes = {zmq.EVENT_HANDSHAKE_SUCCEEDED: True, zmq.EVENT_DISCONNECTED: False}
        while (event := recv_monitor_message(monitor)["event"]) not in outcomes:
            pass
        socket.disable_monitor()
        return outcomes[event]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "offset"), [(zmq.DEALER, 0), (zmq.PUB, 1), (zmq.SUB, 2)])
@pytest.mark.parametrize("name", ["allowed/friend", "stranger", None])
def test_every_socket_admits_allowed_keys_alone(locked, keys, kind, offset, name):
    assert handshake_succeeds(kind, locked.port + offset, keys, name) == (name == "allowed/friend")


@pytest.mark.slow
def test_an_allowed_client_publishes_and_subscribes(locked, keys, run, cli, monkeypatch):
    friend = {"key": keys / "allowed/friend.key_secret", "server_key": keys / "service.key"}
    publish(locked.address, run, chains=1, **friend)
    assert len(received(locked.address, run, **friend)) == 50
    assert "whether it needs keys" in cli("status", "--address", locked.address).stderr
    monkeypatch.setenv("STREAMRELABEL_KEY", str(friend["key"]))
    monkeypatch.setenv("STREAMRELABEL_SERVER_KEY", str(friend["server_key"]))
    assert run in cli("status", "--address", locked.address).stdout


@pytest.mark.slow
def test_a_key_added_to_the_folder_needs_no_restart(locked, keys):
    create_keys(keys / "allowed" / "latecomer")
    assert handshake_succeeds(zmq.DEALER, locked.port, keys, "allowed/latecomer")


def test_going_beyond_loopback_needs_keys_or_insecure(cli, tmp_path):
    result = cli("serve", "--host=0.0.0.0", "--port=0", "--store", tmp_path)
    assert result.returncode == 1
    assert "--insecure" in result.stderr


def test_a_key_with_nobody_allowed_is_refused(cli, keys, tmp_path):
    result = cli("serve", "--key", keys / "service.key_secret", "--port=0", "--store", tmp_path)
    assert "--key needs --allow" in result.stderr


def test_keygen_keeps_the_secret_private_and_never_overwrites(cli, tmp_path):
    assert cli("keygen", tmp_path / "me").returncode == 0
    secret = tmp_path / "me.key_secret"
    before = secret.read_text()
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    assert "secret" not in (tmp_path / "me.key").read_text()
    assert "never overwritten" in cli("keygen", tmp_path / "me").stderr
    assert secret.read_text() == before


def test_the_wrong_key_file_is_named(keys):
    with pytest.raises(sr.InputError, match=r"stranger\.key holds no secret key"):
        sr.Publisher(key=keys / "stranger.key", server_key=keys / "service.key")
