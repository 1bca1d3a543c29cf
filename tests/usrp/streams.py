"""One channel of a radio: timed bursts out of a finite buffer, and a continuous stream in."""

import math
from collections import deque

import chdr
import graph
import numpy as np
from chdr import Kind, bits

TRANSMIT_BUFFER = 256 * 1024
SAMPLE_BYTES = 4
# A patient clock stops so many seconds before the buffer is empty.
RESERVE = 0.001

# A channel's registers in its radio block, and in the converters.
RADIO_BASE, RADIO_STRIDE, CONVERTER_STRIDE = 0x1000, 128, 2048
RX_COMMAND, RX_TIME_LOW, RX_TIME_HIGH, RX_PACKET_SAMPLES, RX_EVENTS, TX_EVENTS = 0x14, 0x20, 0x24, 0x28, 0x2C, 0x48
DECIMATION, INTERPOLATION = 128 * 8, 129 * 8

TX_CODES = {"underflow": 1, "late": 2, "burst_ack": 3}
RX_CODES = {"late_command": 1, "overflow": 2}
SEQUENCE_ERROR = 2


class Channel:
    def __init__(self, board, index):
        self.board = board
        self.radio, self.side = divmod(index, 2)
        self.port = 4 * board.number + index
        self.transmitter = Transmitter(self)
        self.receiver = Receiver(self)
        self.endpoint = graph.Endpoint(index, self)

    def radio_register(self, offset):
        return self.board.register(self.radio, graph.RADIO, RADIO_BASE + RADIO_STRIDE * self.side + offset)

    def ticks_per_sample(self, converter, offset):
        return self.board.register(self.radio, converter, CONVERTER_STRIDE * self.side + offset) or 1

    def report(self, base, name, code, ticks):
        """Sends an event to where the registers from `base` on say."""
        self.board.bench.counts[name] += 1
        port, endpoint, address = (self.radio_register(base + offset) for offset in (4, 8, 12))
        source = graph.control_port(self.radio, graph.RADIO)
        one_timed_value = 1 << 20 | 1 << 30
        write_all_bytes = 15 << 20 | 1 << 24
        route = port | source << 10 | one_timed_value | self.board.control_endpoint << 32
        words = [route, int(ticks), address | write_all_bytes | code << 32]
        self.board.send(chdr.build(Kind.CONTROL, endpoint, words), self.board.control_address)

    def take(self, packet, address):
        if packet.kind == Kind.STREAM_STATUS:
            self.receiver.acknowledge(packet)
        else:
            self.transmitter.take(packet, address)

    def is_busy(self):
        return bool(self.transmitter.queue) or self.transmitter.is_playing or self.receiver.next is not None


class Transmitter:
    def __init__(self, channel):
        self.channel = channel
        self.board = channel.board
        self.bench = channel.board.bench
        self.reset()

    def reset(self):
        self.queue = deque()
        self.host = None
        self.sequence = None
        # Packets and bytes that have left the buffer, and the bytes that the host has been told of.
        self.packets = self.bytes = self.bytes_told = self.tell_every = 0
        # The time of the next sample, which is None between bursts, and the end of the last one played.
        self.stamp = None
        self.end = 0
        self.is_playing = False
        # The end of the last sample taken, which is None between bursts.
        self.filled_until = None
        self.is_waited_for = False

    def runs_low_at(self):
        """In the bench's seconds."""
        if self.filled_until is None or not self.is_waited_for:
            return math.inf
        return self.board.zero + self.filled_until / self.board.clock_rate - RESERVE

    def fill(self, packet):
        if self.filled_until is None:
            self.filled_until, self.is_waited_for = packet.word(1), True
        step = self.channel.ticks_per_sample(graph.DUC, INTERPOLATION)
        self.filled_until += len(packet.samples()) // SAMPLE_BYTES * step
        if packet.ends_burst:
            self.filled_until = None

    def report(self, name, ticks):
        self.channel.report(TX_EVENTS, name, TX_CODES[name], ticks)

    def tell_host(self, status=0):
        self.bytes_told = self.bytes
        endpoint, address = self.host
        capacity = self.channel.endpoint.epid | status << 16 | TRANSMIT_BUFFER << 24
        words = [capacity, 0xFFFFFF | self.packets << 24, self.bytes, 0]
        self.board.send(chdr.build(Kind.STREAM_STATUS, endpoint, words), address)

    def take(self, packet, address):
        if packet.kind == Kind.STREAM_COMMAND and bits(packet.word(1), 16, 4) == 0:
            self.host, self.tell_every = (bits(packet.word(1), 0, 16), address), packet.word(2)
            self.packets = self.bytes = 0
            self.tell_host()
            return
        if packet.kind != Kind.STREAM_COMMAND:
            if self.channel.port == 0 and self.bench.strikes("drop_at"):
                return
            if self.sequence not in (None, packet.sequence):
                self.bench.counts["sequence_error"] += 1
                self.tell_host(SEQUENCE_ERROR)
            self.sequence = bits(packet.sequence + 1, 0, 16)
            self.bench.counts["packets"] += 1
            self.bench.note_streaming()
            self.fill(packet)
        self.queue.append((packet, self.board.ticks()))

    def run(self, now):
        while self.queue:
            packet, arrived = self.queue[0]
            if packet.kind == Kind.STREAM_COMMAND:
                # The host sets the counts right after a loss.
                self.packets, self.bytes = packet.word(1) >> 24, packet.word(2)
            elif not self.play(packet, arrived, now):
                return
            self.queue.popleft()
            self.packets += 1
            self.bytes += chdr.padded(len(packet.raw))
            if packet.kind == Kind.STREAM_COMMAND or self.bytes - self.bytes_told >= self.tell_every:
                self.tell_host()
        if self.is_playing and self.board.read_until > self.end:
            self.run_dry(self.end)

    def run_dry(self, ticks):
        self.is_playing = False
        self.bench.log("underflow")
        self.report("underflow", ticks)

    def play(self, packet, arrived, now):
        """Returns False if its time has not come."""
        if self.stamp is None:
            # The up-converter keeps only a burst's first stamp, and counts on from it.
            self.stamp = packet.word(1)
            self.bench.counts["bursts"] += 1
        if self.stamp > now:
            return False
        step = self.channel.ticks_per_sample(graph.DUC, INTERPOLATION)
        quadrature, in_phase = np.frombuffer(packet.samples(), "<i2").reshape(-1, 2).T
        end = self.stamp + len(in_phase) * step
        if max(arrived, self.end) > self.stamp:
            if self.is_playing:
                self.run_dry(self.stamp)
            self.report("late", max(arrived, self.end))
        else:
            first = (self.stamp + self.board.origin()) // step
            self.board.air.send(self.channel.port, first, in_phase + np.complex64(1j) * quadrature)
            self.bench.counts["samples"] += len(in_phase)
            self.is_playing, self.end = not packet.ends_burst, end
            if packet.ends_burst:
                self.report("burst_ack", end)
        self.stamp = None if packet.ends_burst else end
        return True


class Receiver:
    def __init__(self, channel):
        self.channel = channel
        self.board = channel.board
        # The time of the next sample, which is None while it is stopped.
        self.next = None
        self.address = None
        self.room = self.sent = self.acknowledged = self.sequence = 0

    def connect(self, address):
        self.address = address
        self.sent = self.acknowledged = self.sequence = 0
        endpoint = self.channel.endpoint
        every_packets, every_bytes = 16, 65536
        words = [endpoint.epid | every_packets << 24, every_bytes]
        self.board.send(chdr.build(Kind.STREAM_COMMAND, endpoint.dst_epid, words), address)

    def acknowledge(self, packet):
        self.room, self.acknowledged = packet.word(1) >> 24, packet.word(3)

    def stop(self, name, ticks):
        self.next = None
        self.channel.report(RX_EVENTS, name, RX_CODES[name], ticks)

    def command(self, value):
        now = self.board.ticks()
        if bits(value, 0, 2) == 0:
            self.next = None
            return
        time = self.channel.radio_register(RX_TIME_HIGH) << 32 | self.channel.radio_register(RX_TIME_LOW)
        self.next = time if bits(value, 31, 1) else now
        if self.next < now:
            self.stop("late_command", now)

    def run(self, now):
        step = self.channel.ticks_per_sample(graph.DDC, DECIMATION)
        count = self.channel.radio_register(RX_PACKET_SAMPLES)
        size = chdr.padded(2 * chdr.WORD + SAMPLE_BYTES * count)
        while self.next is not None and self.next + count * step <= now:
            if self.sent - self.acknowledged + size > self.room or self.board.bench.strikes("overflow_at"):
                self.stop("overflow", self.next)
                return
            heard = self.board.air.hear(self.channel.port, (self.next + self.board.origin()) // step, count)
            samples = np.stack([heard.imag, heard.real], axis=1).round().astype("<i2").tobytes()
            packet = chdr.build(Kind.TIMED_DATA, self.channel.endpoint.dst_epid, [self.next], samples, self.sequence)
            self.board.send(packet, self.address)
            self.sequence += 1
            self.sent += size
            self.next += count * step
