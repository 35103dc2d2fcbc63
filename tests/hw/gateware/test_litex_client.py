"""LiteX's client as an independent peer of the virtual board."""

import socket

import pytest
from litex.tools.litex_client import RemoteClient
from litex.tools.remote.comm_uart import CommUART
from litex.tools.remote.comm_udp import CommUDP

from sensorbench.hw import registers
from sensorbench.hw.registers import Register


@pytest.mark.parametrize("kind", ["udp", "tcp", "pty"])
def test_litexs_own_client_works_the_virtual_board(serve, kind):
    address = serve(kind).address
    host, _, port = address.partition(":")
    if kind == "udp":
        client = CommUDP(host, int(port))
        # Its own `open` would bind the board's port on every interface.
        client.socket = socket.socket(type=socket.SOCK_DGRAM)
        client.socket.bind((host, 0))
        client.socket.settimeout(5)
        assert client.probe(host, int(port))
    else:
        client = RemoteClient(host, int(port)) if port else CommUART(address.partition("?")[0])
        client.open()
    pair = [77, registers.check_word(Register.SCRATCH, 77)]
    client.write(registers.DEFAULT_BASE + 8 * Register.SCRATCH, pair)
    found = [client.read(registers.DEFAULT_BASE + 8 * Register.SCRATCH, 2), client.read(0x1000)]
    client.close()
    assert found == [pair, 0xFFFFFFFF]
