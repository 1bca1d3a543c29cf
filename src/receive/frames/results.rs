//! Where the users' receivers meet: the frames' numbers, the counts of errors, and the rows of the sounding.

use super::FrameConfig;
use super::data::DataSymbols;
use super::estimation::sounding::Sounder;
use super::log::{Counted, FrameLog, UserLog};
use super::synchronization::succession::unwrap_number;
use crate::csi::Sounding;
use crate::ofdm::frame::{FrameLayout, Header, SymbolKind};
use crate::receive::ErrorMeter;

pub struct Results {
    layout: FrameLayout,
    /// The newest header of any user, and its frame number without the wrap.
    newest: Option<(Header, u64)>,
    cluster_frames: u64,
    /// The number of the cluster that is open.
    cluster: u64,
    pub meter: ErrorMeter,
    pub log: FrameLog,
    pub sounding: Sounding,
}

impl Results {
    pub fn new(config: &FrameConfig, meter: ErrorMeter) -> Results {
        let layout = config.sequences.layout;
        Results {
            layout,
            newest: None,
            cluster_frames: config.cluster_frames,
            cluster: 0,
            meter,
            log: FrameLog::new(layout.data),
            sounding: Sounding::unheard(layout, &config.users, config.antennas),
        }
    }

    pub fn newest_header_number(&self) -> Option<u16> {
        self.newest.map(|(header, _)| header.number)
    }

    /// A frame's number without the wrap. `own_last` has that of the user's last frame, and the frames' worth of samples
    /// since. The frames that all users passed over are logged as lost.
    pub fn number_of(&mut self, header: Header, own_last: Option<(u64, u64)>) -> u64 {
        let Some((last, newest)) = self.newest else {
            self.newest = Some((header, header.number.into()));
            return header.number.into();
        };
        let number = unwrap_number(header.number.wrapping_sub(last.number), newest, own_last);
        if number > newest {
            self.newest = Some((header, number));
        }
        if number > newest && last.carries_data {
            (newest..number).for_each(|number| self.log.add_lost(number));
        }
        number
    }

    pub fn take_sounding(&mut self, channel: usize, header: Header, sounder: &Sounder, log: &UserLog) {
        sounder.write(&mut self.sounding, channel);
        let row = &mut self.sounding.rows[channel];
        (row.frame, row.header_number, row.noise_power) = (log.last_sounded, header.number, log.recent_noise);
    }

    /// Counts the errors of `user` in a frame with this header and number. Each data symbol has one of the `phases`.
    pub fn count(
        &mut self,
        user: usize,
        (header, number): (Header, u64),
        symbols: &mut DataSymbols,
        phases: impl Iterator<Item = f64>,
    ) -> Counted {
        if number / self.cluster_frames > self.cluster {
            self.cluster = number / self.cluster_frames;
            self.meter.checker.end_cluster();
        }
        let error_so_far = |meter: &ErrorMeter| meter.checker.tally.users[user].error_energy.value();
        let before = error_so_far(&self.meter);
        let sent = &self.meter.checker.layout;
        let (points_at_once, label_bits) = (sent.grid.subcarriers as u64, sent.constellation.bits() as u64);
        let mut counted = Counted::default();
        for (index, phase) in phases.enumerate() {
            let address = self.layout.address(header.number, SymbolKind::Data(index));
            let (mut errors, mut points) = (0, 0);
            symbols.deliver(user, index, phase, |offset, equalized, gains| {
                if let Some(wrong) = self.meter.take_some(address + offset, user..user + 1, equalized, gains) {
                    (errors, points) = (errors + wrong, points + points_at_once);
                }
            });
            let bits = points * label_bits;
            let position = &mut self.log.by_position[index];
            *position = (position.0 + bits, position.1 + errors);
            let error_energy = error_so_far(&self.meter) - before;
            counted = Counted {
                error_energy,
                bits: counted.bits + bits,
                errors: counted.errors + errors,
                points: counted.points + points,
            };
        }
        self.log.add_decoded(number, counted);
        counted
    }
}
