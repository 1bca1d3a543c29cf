//! The events that a driver reports of its transmit stream.

use super::{Counters, Radio};
use crate::base::error::Result;
use crate::frontend::cs16::Cs16;
use soapysdr::{ErrorCode, TxStream};
use std::sync::atomic::Ordering;

/// No driver queues so many events. One that gives them repeats an old count for ever, as LimeSuiteNG does.
const ENDLESS: usize = 4096;

/// Why a burst ends early. One causes those after it, so the first that applies is the one that counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    Underflow,
    /// The burst has a hole, and its later samples are out of place.
    LostPacket,
    Late,
}

impl Fault {
    pub fn of(code: ErrorCode) -> Option<Fault> {
        match code {
            ErrorCode::Underflow => Some(Fault::Underflow),
            ErrorCode::Corruption => Some(Fault::LostPacket),
            ErrorCode::TimeError => Some(Fault::Late),
            _ => None,
        }
    }
}

#[derive(Default)]
pub struct Status {
    /// The driver has no status, or none that is new. Its clock still shows an underflow.
    is_useless: bool,
}

impl Status {
    /// Takes all events. Returns the fault among those that `is_current` accepts, by its kind and its stamp.
    pub fn drain(
        &mut self,
        (radio, stream): (&Radio, &mut TxStream<Cs16>),
        counters: &Counters,
        is_current: impl Fn(Fault, i64) -> bool,
    ) -> Result<Option<Fault>> {
        let mut first: Option<Fault> = None;
        for _ in 0..if self.is_useless { 0 } else { ENDLESS } {
            let mut stamp = 0;
            let Err(error) = stream.read_status(&mut 0, &mut 0, &mut stamp, 0) else { continue };
            match (Fault::of(error.code), error.code) {
                (Some(fault), _) if is_current(fault, stamp) => {
                    first = Some(first.map_or(fault, |first| first.min(fault)))
                }
                (Some(_), _) | (_, ErrorCode::Overflow) => {}
                (_, ErrorCode::Timeout) => return Ok(first),
                (_, ErrorCode::NotSupported) => {
                    counters.status_unknown.store(true, Ordering::Relaxed);
                    break;
                }
                _ => return Err(radio.failed("sending", &error)),
            }
        }
        self.is_useless = true;
        Ok(first)
    }
}
