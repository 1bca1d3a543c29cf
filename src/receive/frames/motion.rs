//! A channel that moves: how much it has changed between two soundings, and where it is going.

use super::line::PhaseLine;
use super::sounding::Sounding;
use num_complex::Complex32;

impl Sounding {
    /// The rows that both have, each with the frames between the two.
    fn rows_shared_with(&self, earlier: &Sounding) -> impl Iterator<Item = (usize, u64)> + Clone {
        let rows = self.rows.iter().zip(&earlier.rows).enumerate();
        rows.filter_map(|(row, (now, then))| Some((row, now.frame?.checked_sub(then.frame?).filter(|&gap| gap > 0)?)))
    }

    fn links(&self, slot: usize, row: usize) -> impl Iterator<Item = Complex32> {
        (0..self.response.columns).map(move |antenna| self.response.at(slot, row, antenna))
    }

    fn energy(&self, slot: usize, row: usize) -> f64 {
        self.links(slot, row).map(|link| f64::from(link.norm_sqr())).sum()
    }

    fn overlap(&self, other: &Sounding, slot: usize, row: usize) -> Complex32 {
        self.links(slot, row).zip(other.links(slot, row)).map(|(own, other)| own * other.conj()).sum()
    }

    /// In one antenna's estimate, summed over the subcarriers. Each antenna has its share of the sounding's energy.
    fn noise_energy(&self, row: usize) -> f64 {
        self.rows[row].noise_power * (self.response.columns * self.layout.grid.fft) as f64
            / (2 * self.layout.covers) as f64
    }

    /// The most that noise makes up of any heard user's row.
    pub fn noise_share(&self) -> f64 {
        let energy = |row: usize| self.layout.grid.slots().map(|slot| self.energy(slot, row)).sum::<f64>();
        let share = |row: usize| self.noise_energy(row) * self.response.columns as f64 / energy(row).max(1e-60);
        (0..self.rows.len()).filter(|&row| self.rows[row].frame.is_some()).map(share).fold(0.0, f64::max)
    }

    /// The share of the channel that has changed in direction since an `earlier` sounding, beyond what noise explains.
    /// `None` if they have no user in common.
    pub fn change_since(&self, earlier: &Sounding) -> Option<f64> {
        let change = |(row, _): (usize, u64)| {
            let slots = self.layout.grid.slots();
            let kept: f64 = slots.clone().map(|slot| f64::from(self.overlap(earlier, slot, row).norm())).sum();
            let most: f64 = slots.map(|slot| (self.energy(slot, row) * earlier.energy(slot, row)).sqrt()).sum();
            let noise = self.noise_energy(row) * (self.response.columns - 1) as f64;
            1.0 - (kept / (most - noise).max(0.1 * most)).powi(2)
        };
        let shared = self.rows_shared_with(earlier);
        let count = shared.clone().count();
        (count > 0).then(|| shared.map(change).sum::<f64>() / count as f64)
    }

    /// About what [`Sounding::change_since`] gives for unrelated channels. With few antennas they overlap by chance.
    pub fn change_when_unrelated(&self) -> f64 {
        1.0 - 0.9 / self.response.columns as f64
    }

    /// The standard deviation that noise gives [`Sounding::change_since`], at most. The noise that is there and the
    /// estimate that is taken off each rest on as few values as there are subcarriers.
    pub fn change_jitter(&self) -> f64 {
        self.noise_share() * (2.0 / self.layout.grid.subcarriers as f64).sqrt()
    }

    /// The channel so many `frames` on, if it keeps moving as it has since an `earlier` sounding.
    pub fn continued_from(&self, earlier: &Sounding, frames: f64) -> Sounding {
        let (grid, mut continued) = (self.layout.grid, self.clone());
        for (row, gap) in self.rows_shared_with(earlier) {
            // Each sounding has the phase and the timing of its own frame.
            let overlaps: Vec<Complex32> = grid.slots().map(|slot| self.overlap(earlier, slot, row)).collect();
            let reach = (frames / gap as f64) as f32;
            for (slot, turn) in grid.slots().zip(PhaseLine::fit(&grid, &overlaps).phasors(&grid)) {
                for (antenna, (now, then)) in self.links(slot, row).zip(earlier.links(slot, row)).enumerate() {
                    continued.response.put(slot, row, antenna, now + (now - then * turn) * reach);
                }
            }
        }
        continued
    }
}
