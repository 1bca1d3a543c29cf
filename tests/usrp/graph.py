"""The blocks that libuhd finds on a board, and the routes between them. UHD's packaged simulator has both."""

import importlib
import importlib.util
import logging
import sys
import types

from uhd.chdr import ChdrPacket, ChdrWidth

# The package's own start-up needs modules that Debian lacks. The graph's classes need none of them.
package = types.ModuleType("usrp_mpm")
package.__path__ = importlib.util.find_spec("usrp_mpm").submodule_search_locations
sys.modules["usrp_mpm"] = package
logging.Logger.trace = logging.Logger.debug
nodes = importlib.import_module("usrp_mpm.simulator.rfnoc_graph")
registers = importlib.import_module("usrp_mpm.simulator.noc_block_regs")

# Each radio has these three blocks, in this order, and each block has two channels.
DUC, DDC, RADIO = range(3)
BLOCK_IDS = (0xD0C00000, 0xDDC00000, 0x12AD1000)
FIRST_BLOCK_PORT = 2
PROTOCOL_VERSION = 0x100


def control_port(radio, block):
    return FIRST_BLOCK_PORT + len(BLOCK_IDS) * radio + block


def block_at(port):
    """The radio and the kind of block."""
    return divmod(port - FIRST_BLOCK_PORT, len(BLOCK_IDS))


class Endpoint(nodes.StreamEndpointNode):
    """A stream endpoint that leaves the streams themselves to its `channel`."""

    def __init__(self, index, channel):
        super().__init__(index, None, None)
        self.channel = channel
        self.has_ctrl = index == 0
        self.epid = 0

    def begin_input(self):
        self.channel.transmitter.reset()

    def send_strc(self, address):
        self.channel.receiver.connect(address)


# The graph compares classes by identity.
nodes.StreamEndpointNode = Endpoint


class Graph:
    def __init__(self, endpoints, device_type):
        count, log = len(endpoints), logging.getLogger()
        crossbar = nodes.XbarNode(0, list(range(2, 2 + count)), [0])
        self.routes = nodes.RFNoCGraph(
            [nodes.XportNode(0), crossbar, *endpoints], log, 0, None, ChdrWidth.W64, device_type
        )
        blocks = [registers.NocBlock(1, 2, 2, 9, 1, block_id, 10) for block_id in BLOCK_IDS * (count // 2)]
        edges = []
        for index in range(count):
            radio, side = divmod(index, 2)
            endpoint = registers.StreamEndpointPort(index, 0)
            duc, ddc, front = (
                registers.NocBlockPort(len(BLOCK_IDS) * radio + block, side) for block in (DUC, DDC, RADIO)
            )
            edges += [(endpoint, duc), (duc, front), (front, ddc), (ddc, endpoint)]
        self.description = registers.NocBlockRegs(
            log, PROTOCOL_VERSION, True, 1, blocks, count, 1, device_type, edges, 32, 1, None, None, None
        )

    def manage(self, raw, address):
        """The answer to a management packet, if it has one."""
        packet = ChdrPacket.deserialize(ChdrWidth.W64, bytearray(raw))
        answer = self.routes.handle_packet(packet, (nodes.NodeType.XPORT, 0), address, address, len(raw))
        return None if answer is None else bytes(answer.serialize())
