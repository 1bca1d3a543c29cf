"""Writes ldpc.txt: the CRC-32 of codewords from py3gpp 0.6, with one bit in each byte. Run it in this folder."""

import importlib
import zlib

import numpy as np
import py3gpp

ENCODER = importlib.import_module("py3gpp.nrLDPCEncode")
SETS = {size: index for index, sizes in enumerate(ENCODER.getZarray()) for size in sizes}
COLUMNS = {1: 22, 2: 10}
MODULATIONS = {1: "BPSK", 2: "QPSK", 4: "16QAM", 6: "64QAM", 8: "256QAM"}

# Message bits, the rate that chooses the graph, bits on the air, and bits in a label.
TRANSPORT_BLOCKS = [
    (24, 0.1, 240, 2),
    (168, 0.5, 336, 1),
    (288, 0.8, 360, 4),
    (504, 0.33, 1536, 6),
    (616, 0.5, 1232, 8),
    (1000, 0.9, 1112, 2),
    (2400, 0.5, 4800, 4),
    (3824, 0.66, 5796, 6),
    (3832, 0.26, 14740, 2),
    (4000, 0.2, 20002, 2),
    (8424, 0.75, 11232, 8),
    (8456, 0.5, 16916, 4),
    (25104, 0.85, 29538, 6),
]


def message(count):
    return np.array([(index * index * 2654435761 >> 13) & 1 for index in range(1, count + 1)], dtype=np.int8)


def encode(blocks, graph):
    """nrLDPCEncode's steps. It takes the wrong set and width for small blocks of graph 2, so they are given here."""
    size = len(blocks) // COLUMNS[graph]
    matrices = ENCODER._gen_submat(ENCODER._load_basegraph(SETS[size], graph), COLUMNS[graph], size, graph)
    codewords = np.stack([ENCODER._encode(np.maximum(block, 0), *matrices) for block in blocks.T], axis=1).astype(int)
    codewords[: len(blocks)][blocks == -1] = -1
    return codewords[2 * size :]


def digest(bits):
    return zlib.crc32(np.asarray(bits).astype(np.uint8).tobytes())


with open("ldpc.txt", "w") as file:
    for graph, columns in COLUMNS.items():
        for size in sorted(SETS):
            codeword = encode(message(columns * size)[:, None], graph)
            print("block", graph, size, digest(codeword), file=file)
    for bits, rate, sent, label_bits in TRANSPORT_BLOCKS:
        info = py3gpp.nrDLSCHInfo(bits, rate)
        blocks = py3gpp.nrCodeBlockSegmentLDPC(py3gpp.nrCRCEncode(message(bits), info["CRC"])[:, 0], info["BGN"])
        on_air = py3gpp.nrRateMatchLDPC(encode(blocks, info["BGN"]), sent, 0, MODULATIONS[label_bits], 1)
        print("transport", bits, rate, sent, label_bits, digest(on_air), file=file)
