//! The options that only a sweep reads.

use crate::io::options::{Fixed, Open, Options, Part, Text, Whole, about};

pub const OPTIONS: Options = &[&VARY, &ERRORS, &MOST_SYMBOLS];

pub static VARY: Open<Text> = Open {
    about: about(
        "vary",
        "OPTION=LIST",
        Part::Sweep,
        "Sweep this option, and not the SNR. Like antennas=16,32,64 or separation=1:1:10",
    ),
    kind: Text,
    otherwise: "",
};

pub static ERRORS: Fixed<Whole> = Fixed {
    about: about(
        "errors",
        "COUNT",
        Part::Sweep,
        "Bit errors that end a point. Enough channels must have brought them too",
    ),
    kind: Whole(1, u64::MAX),
    default: 1000,
};

pub static MOST_SYMBOLS: Open<Whole> = Open {
    about: about("max-symbols", "COUNT", Part::Sweep, "The most OFDM symbols for a point"),
    kind: Whole(1, super::run::LONGEST_RUN),
    otherwise: "about 20M bits",
};
