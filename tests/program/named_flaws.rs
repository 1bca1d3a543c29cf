//! Flaws that the receiver cannot take out are named, and by their own name.

use crate::capture::*;
use crate::common::*;

#[test]
fn a_dead_path_is_named_with_any_modulation_and_carrier_offset() {
    for modulation in ["bpsk", "16qam"] {
        let link = format!("--antennas 16 --users 1 --fft 128 --precoder maxmin --modulation {modulation}");
        let sent = Capture::of(&link, 900);
        for hertz in [0.0, 300.0, 3000.0] {
            let report =
                sent.map(|_, index, x| x * turn(hertz, index)).noisy(25.0).map(|_, _, x| x.re.into()).decode(&link);
            assert!(has_note(&report, "one of them is dead"), "{modulation} {hertz}: {}", report["notes"]);
        }
    }
}
