//! Every scenario option, once: the flags, the file keys and `--help` all come from this table.

pub struct OptionSpec {
    pub key: &'static str,
    /// The value's name in the help. `SWITCH` marks an option that needs no value on the command line.
    pub value: &'static str,
    pub help: &'static str,
}

pub const SWITCH: &str = "on|off";

const fn option(key: &'static str, value: &'static str, help: &'static str) -> OptionSpec {
    OptionSpec { key, value, help }
}

#[rustfmt::skip]
pub const GROUPS: [(&str, &[OptionSpec]); 9] = [
    ("Array and waveform", &[
        option("antennas", "COUNT", "Transmit antennas, up to 1024 [default: 32, or the channel file's]"),
        option("users", "COUNT", "Single-antenna users, up to 128 [default: a quarter of the antennas up to 4, or the channel file's]"),
        option("fft", "SAMPLES", "FFT size, up to 16384; 1 is single-carrier [default: 1024]"),
        option("subcarriers", "COUNT", "Occupied subcarriers [default: 600/1024 of the FFT size, or the channel file's]"),
        option("cp", "SAMPLES", "Cyclic prefix [default: 72/1024 of the FFT size, and at least the channel's length]"),
        option("rate", "SAMPLES/S", "Sample rate of each antenna [default: 15k times the FFT size; 100k for one carrier]"),
        option("modulation", "NAME", "bpsk, qpsk, 8psk, 16psk, 16qam, 64qam, 256qam or 1024qam [default: qpsk]"),
        option("code", "RATE", "Convolutional code: none, 1/2, 3/4 or 5/6 [default: none]"),
    ]),
    ("Precoder", &[
        option("precoder", "NAME", "maxmin, maxmin-joint, zf, wf, mrt, greedy, greedy-subcarrier, magiq, squid, squid-fast, msm or slp. \
            In sweep a list, where NAME@OPTION=VALUE sets an option for one curve [default: maxmin]"),
        option("iterations", "COUNT", "Iterations of an iterative precoder [default: squid 20, squid-fast 7, greedy and magiq 4, maxmin and slp up to 30]"),
        option("group", "SUBCARRIERS", "Neighbouring subcarriers that share one weight matrix; multiples of 4 run faster [default: 1]"),
        option("targets", "DB,..|FILE", "SQINR targets in dB: one for all, one per user, or a file with axes subcarrier, user [default: 3]"),
        option("user-power", "RULE", "For zf, wf and mrt: equal (one scale for all) or optimal (balanced SQINRs) [default: equal]"),
        option("antenna-power", "RULE", "Power after the DAC: equal, or optimal (each antenna's own before the DAC) [default: equal]"),
        option("dither", "RATIO", "Dither in the channel's null space: off, auto (line search) or a power ratio to the signal [default: off]"),
        option("dummy-users", "COUNT", "Streams that carry the dither [default: antennas minus users, up to 64]"),
        option("squid-form", "FORM", "stable, or printed (as in the paper; diverges at high SNR) [default: stable]"),
        option("exhaustive", "ANTENNAS", "For greedy on one carrier: the last antennas, searched exhaustively [default: 8 with one bit]"),
        option("range", "FACTOR", "For greedy on one carrier: a factor on the paper's constellation range [default: 1]"),
        option("power-limit", "SCOPE", "For greedy with an ideal DAC: total, or antenna (one user only) [default: total]"),
        option("msm-block", "SYMBOLS", "Symbols that msm solves together with one scale [default: 1]"),
        option("msm-scale", "SCOPE", "QAM scale of msm: shared or per-user [default: shared]"),
        option("slp-penalty", "NUMBER", "ADMM's penalty, for samples in units of the peak limit [default: 1]"),
    ]),
    ("DAC, amplifier and loop", &[
        option("dac", "NAME", "one-bit, phase:BITS (1 to 12), phase:inf or ideal [default: one-bit; ideal with --pa]"),
        option("pa", "NAME|FILE", "Amplifier: none, clip, rapp, twta, or a CSV file of AM/AM and AM/PM [default: none]"),
        option("sigma-delta", "ORDER", "Order of the spatial loop around the amplifier or the one-bit DAC: 0, 1 or 2 [default: 0]"),
        option("linear-tail", "ANTENNAS", "Last antennas that are linear [default: 0]"),
        option("drive", "RULE", "peak (the no-overload limit), 1db (peaks at the 1 dB point) or average (mean power at saturation) [default: peak]"),
        option("back-off", "DB", "Further back-off from the drive; negative drives harder [default: 0]"),
        option("pa-gain", "RATIO", "Voltage gain A; it only scales the reported output [default: 16]"),
        option("pa-r-max", "VOLTS", "Input r_max at which a linear amplifier would saturate [default: 0.1187]"),
        option("pa-smoothness", "NUMBER", "Rapp's φ: higher is a sharper knee [default: 1.1]"),
        option("pa-phase-scale", "NUMBER", "Rapp's B in radians per volt^ζ, or the TWTA's phase in radians [default: -345; π/12]"),
        option("pa-phase-knee", "VOLTS", "Rapp's C [default: 0.17]"),
        option("pa-phase-exponent", "NUMBER", "Rapp's ζ [default: 4]"),
    ]),
    ("Channel and receiver", &[
        option("channel", "MODEL|FILE", "rayleigh:TAPS, ula, or a .npy, .npz or .mat file [default: rayleigh:4; rayleigh:1 for one carrier]"),
        option("channel-axes", "AXES", "The file's axes, from drop, tap, subcarrier, user, antenna [default: the last of drop,tap,user,antenna]"),
        option("channel-variable", "NAME", "The array to read from a .npz or .mat file [default: the only likely one]"),
        option("channel-gain", "RULE", "normalize (each drop of a file to unit mean gain) or raw [default: normalize]"),
        option("coherence", "SYMBOLS", "OFDM symbols between new channels; 0 keeps one [default: 0; in loopback and sweep, enough to visit many]"),
        option("estimation-error", "SHARE", "Share of the channel estimate's power that is error, 0 to 1 [default: 0]"),
        option("snr", "DB", "Total transmit power per subcarrier over one user's noise. In sweep a list or FROM:STEP:TO [default: 10]"),
        option("receiver-gain", "RULE", "known, blind (by the rule that suits the precoder), blind-power or blind-magnitude [default: known]"),
        option("predict", "auto|on|off", "Predict SQINR and rates of linear precoders by the arcsine law; auto does when it is cheap [default: auto]"),
    ]),
    ("The ula channel", &[
        option("paths", "COUNT", "Paths per user [default: 4]"),
        option("spacing", "WAVELENGTHS", "Antenna spacing; also sets the angles of the radiation pattern [default: 0.125 for ula and with a loop, else 0.5]"),
        option("sector", "DEGREES", "Paths leave within this angle of broadside [default: 35]"),
        option("separation", "DEGREES", "Angle between neighbouring users' first paths [default: random]"),
        option("line-of-sight", SWITCH, "Give each user's first path a fixed amplitude [default: off]"),
        option("delays", "MIN,MAX", "Range of the path delays in samples [default: 5,15]"),
        option("roll-off", "NUMBER", "Roll-off of the root-raised-cosine receive filter [default: 0.22]"),
    ]),
    ("Run", &[
        option("seed", "NUMBER", "Seed of the data, channels and noise [default: 1]"),
        option("symbols", "COUNT", "OFDM symbols to run; in sweep, exactly this many per point"),
        option("duration", "SECONDS", "Time to run: air time, or wall time when unpaced"),
        option("cores", "LIST", "Cores to pin to, like 0,1 or 2-5 [default: the allowed ones, up to 8]"),
        option("placement", "RULE", "auto, split (every core runs all stages) or stages (a thread per stage) [default: auto]"),
        option("batch", "SYMBOLS", "OFDM symbols that move through the stages together [default: 1 for large symbols, more for small]"),
        option("deadline", "SECONDS", "Latency above which a symbol counts as missed [default: 1m, or four batches if longer]"),
        option("priority", SWITCH, "Ask for real-time priority [default: off]"),
        option("lock-memory", SWITCH, "Lock the process's memory [default: off]"),
        option("simd", "NAME", "Instruction set: auto, avx512, avx2, neon or scalar [default: auto]"),
        option("weight-bits", "auto|16|32", "Precision of weights and of large channels on the hot path; auto takes 16 where the front end's own error is far larger [default: auto]"),
        option("transform", "NAME", "The IFFT after a linear precoder: auto (16-bit before up to three phase bits), float or rustfft [default: auto]"),
    ]),
    ("Frames", &[
        option("frames", SWITCH, "Send frames with preamble, sounding and pilots [default: on in ota and rx, and in tx with OFDM]"),
        option("pilots", "SYMBOLS", "Precoded pilots in a frame [default: 4]"),
        option("frame-data", "SYMBOLS", "Data symbols in a frame [default: 64, or twice the antennas if more]"),
        option("resound", "FRAMES", "In ota, the fewest frames between new weights [default: 1]"),
        option("max-cfo", "HZ", "Largest carrier offset that the receiver searches [default: four subcarrier spacings]"),
        option("emit", "WHAT", "antennas, or users: what each user would receive from the simulated array [default: antennas]"),
    ]),
    ("Radio", &[
        option("radio", "PROFILE", "Settings for a kind of radio; 'signbeam devices --profiles' lists them"),
        option("device", "KEY=VALUE,..", "SoapySDR device string with a driver, like driver=uhd,type=b200"),
        option("rx-device", "KEY=VALUE,..", "The receive radio [default: --device]"),
        option("freq", "HZ", "Carrier frequency; nothing is sent without it"),
        option("gain", "DB", "Transmit gain [default: the radio's lowest]"),
        option("rx-gain", "DB", "Receive gain [default: the middle of the radio's range]"),
        option("tx-port", "NAME", "Transmit antenna port, like TX/RX or BAND1 [default: the driver's]"),
        option("rx-port", "NAME", "Receive antenna port, like RX2 or LNAW [default: the driver's]"),
        option("bandwidth", "HZ", "Analog filter bandwidth [default: the nearest to the sample rate]"),
        option("lead", "SECONDS", "How far the queued samples run ahead of the radio's clock [default: 100m]"),
        option("stream-args", "KEY=VALUE,..", "SoapySDR stream arguments"),
    ]),
    ("Sweep", &[
        option("vary", "OPTION=LIST", "Sweep this option, like antennas=16,32,64 or separation=1:1:10, and not the SNR"),
        option("errors", "COUNT", "Stop a point at this many bit errors, once it has eight channels [default: 1000]"),
        option("max-symbols", "COUNT", "Stop a point after this many OFDM symbols [default: about 20M bits]"),
    ]),
];

pub fn all() -> impl Iterator<Item = &'static OptionSpec> {
    GROUPS.iter().flat_map(|(_, options)| options.iter())
}
