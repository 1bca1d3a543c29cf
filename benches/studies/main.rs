//! Statistical studies of the whole program, which take too long for the tests. `benches/run studies` runs them.

#![cfg(test)]

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/program/capture.rs"]
mod capture;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/program/common.rs"]
mod common;
mod error_floors;
mod intervals;
mod papers;
mod timing;
