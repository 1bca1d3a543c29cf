"""Writes ldpc_thresholds.txt: the SNR at which Sionna 1.2's decoder has a BLER of 0.1 in white noise.

The decoder has its defaults, 20 flooding iterations of belief propagation, and exact likelihood ratios.
"""

from math import log

import numpy as np
from sionna.phy import config, mapping
from sionna.phy.channel import AWGN
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

BLOCKS = 400
STEP_DB = 0.2

# Bits in a label, rate, bits on the air, bits of the message and its CRC, graph, and an SNR under the threshold.
CASES = [
    (2, 0.2, 4800, 976, "bg2", -4.2),
    (2, 0.34, 1200, 424, "bg2", -0.9),
    (2, 0.5, 300, 160, "bg2", 1.9),
    (2, 0.5, 4800, 2416, "bg2", 0.9),
    (2, 0.9, 4800, 4344, "bg1", 6.3),
    (4, 0.5, 9600, 4824, "bg1", 6.2),
    (6, 0.75, 7200, 5424, "bg1", 15.0),
    (8, 0.6, 4800, 2896, "bg2", 16.4),
]


def block_error_rate(encoder, decoder, label_bits, snr_db):
    noise = 10 ** (-snr_db / 10)
    message = mapping.BinarySource()([BLOCKS, encoder.k])
    received = AWGN()(mapping.Mapper("qam", label_bits)(encoder(message)), noise)
    decoded = decoder(mapping.Demapper("app", "qam", label_bits)(received, noise))
    return max(np.mean(np.any(decoded.numpy() != message.numpy(), axis=1)), 0.5 / BLOCKS)


config.seed = 1
with open("ldpc_thresholds.txt", "w") as file:
    for label_bits, rate, sent, checked, graph, snr_db in CASES:
        encoder = LDPC5GEncoder(checked, sent, label_bits, bg=graph)
        decoder = LDPC5GDecoder(encoder)
        rates = []
        while not rates or rates[-1] > 0.1:
            rates.append(block_error_rate(encoder, decoder, label_bits, snr_db + STEP_DB * len(rates)))
        steps = len(rates) - 2 + log(rates[-2] / 0.1) / log(rates[-2] / rates[-1])
        print(label_bits, rate, sent, f"{snr_db + STEP_DB * steps:.2f}", file=file, flush=True)
