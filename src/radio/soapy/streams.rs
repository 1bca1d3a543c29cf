//! SoapySDR's streams, with their error codes as typed events.

use super::Radio;
use super::device::arguments;
use crate::base::error::Result;
use crate::base::system;
use crate::frontend::cs16::Cs16;
use crate::radio::RadioSettings;
use crate::radio::driver::{Event, Fault, RadioControl, ReceiveStream, Received, Stream, TransmitStream, Written};
use soapysdr::{ErrorCode, RxStream, TxStream};
use std::sync::Arc;

/// UHD refuses to start several receive channels at once, so the stream starts this much later.
const START_DELAY_NS: i64 = 50_000_000;

struct Sending {
    radio: Arc<Radio>,
    stream: TxStream<Cs16>,
    packet: usize,
}

struct Receiving {
    radio: Arc<Radio>,
    stream: RxStream<Cs16>,
    packet: usize,
    /// The stream repeats its last stamp for samples that came without one.
    last_stamp: i64,
}

impl Radio {
    pub fn transmit_stream(
        self: &Arc<Radio>,
        channels: usize,
        settings: &RadioSettings,
    ) -> Result<Box<dyn TransmitStream>> {
        let opening = |error: soapysdr::Error| self.failed("opening the transmit stream", &error);
        let indices: Vec<usize> = (0..channels).collect();
        let stream = self.device.tx_stream_args(&indices, arguments(&settings.stream_args)).map_err(opening)?;
        Ok(Box::new(Sending { radio: self.clone(), packet: stream.mtu().map_err(opening)?, stream }))
    }

    pub fn receive_stream(
        self: &Arc<Radio>,
        channels: usize,
        settings: &RadioSettings,
    ) -> Result<Box<dyn ReceiveStream>> {
        let opening = |error: soapysdr::Error| self.failed("opening the receive stream", &error);
        let indices: Vec<usize> = (0..channels).collect();
        let stream = self.device.rx_stream_args(&indices, arguments(&settings.stream_args)).map_err(opening)?;
        Ok(Box::new(Receiving { radio: self.clone(), packet: stream.mtu().map_err(opening)?, stream, last_stamp: 0 }))
    }
}

fn fault_of(code: ErrorCode) -> Option<Fault> {
    match code {
        ErrorCode::Underflow => Some(Fault::Underflow),
        ErrorCode::Corruption => Some(Fault::LostPacket),
        ErrorCode::TimeError => Some(Fault::Late),
        _ => None,
    }
}

impl Stream for Sending {
    fn packet(&self) -> usize {
        self.packet
    }

    fn activate(&mut self) -> Result<()> {
        // A driver may start a thread of its own here.
        system::unpinned(|| self.stream.activate(None))
            .map_err(|error| self.radio.failed("starting to transmit", &error))
    }

    fn deactivate(&mut self) {
        if self.stream.active() && !self.radio.must_stay_open() {
            // The run has ended, and closing tries again.
            let _ = self.stream.deactivate(None);
        }
    }
}

impl TransmitStream for Sending {
    fn write(&mut self, buffers: &[&[Cs16]], stamp_ns: i64, ends_burst: bool, timeout_us: i64) -> Result<Written> {
        match self.stream.write(buffers, Some(stamp_ns), ends_burst, timeout_us) {
            Ok(taken) => Ok(Ok(taken)),
            Err(error) if error.code == ErrorCode::Timeout => Ok(Ok(0)),
            Err(error) => fault_of(error.code).map(Err).ok_or_else(|| self.radio.failed("sending", &error)),
        }
    }

    fn next_event(&mut self) -> Result<Event> {
        let mut stamp = 0;
        let Err(error) = self.stream.read_status(&mut 0, &mut 0, &mut stamp, 0) else { return Ok(Event::Harmless) };
        match (fault_of(error.code), error.code) {
            (Some(fault), _) => Ok(Event::Fault { fault, stamp_ns: (stamp > 0).then_some(stamp) }),
            (_, ErrorCode::Overflow) => Ok(Event::Harmless),
            (_, ErrorCode::Timeout) => Ok(Event::NoneWaiting),
            (_, ErrorCode::NotSupported) => Ok(Event::Unsupported),
            _ => Err(self.radio.failed("sending", &error)),
        }
    }
}

impl Stream for Receiving {
    fn packet(&self) -> usize {
        self.packet
    }

    fn activate(&mut self) -> Result<()> {
        // A LimeSDR's clock starts with its stream.
        let start = if self.radio.is_lime { None } else { Some(self.radio.time()? + START_DELAY_NS) };
        system::unpinned(|| self.stream.activate(start))
            .map_err(|error| self.radio.failed("starting to receive", &error))
    }

    fn deactivate(&mut self) {
        if self.stream.active() && !self.radio.must_stay_open() {
            // The run has ended, and closing tries again.
            let _ = self.stream.deactivate(None);
        }
    }
}

impl ReceiveStream for Receiving {
    fn read(&mut self, buffers: &mut [&mut [Cs16]], timeout_us: i64) -> Result<Received> {
        match self.stream.read(buffers, timeout_us).map_err(|error| (error.code, error)) {
            Ok(0) | Err((ErrorCode::Timeout, _)) => Ok(Received::Timeout),
            Ok(length) => {
                let stamp = self.stream.time_ns();
                let is_new = std::mem::replace(&mut self.last_stamp, stamp) != stamp && stamp != 0;
                Ok(Received::Samples { length, stamp_ns: is_new.then_some(stamp) })
            }
            Err((ErrorCode::Overflow | ErrorCode::Corruption, _)) => Ok(Received::Overflow),
            Err((_, error)) => Err(self.radio.failed("receiving", &error)),
        }
    }
}
