//! The ways in which files store a number.

use std::io::Read;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Float,
    Signed,
    Unsigned,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Number {
    pub kind: Kind,
    pub bytes: usize,
    pub is_big_endian: bool,
}

/// Bytes that are read at a time. It is a multiple of every pair's size.
const STRETCH: usize = 1 << 16;

fn from_half(bits: u16) -> f64 {
    let (exponent, fraction) = (i32::from(bits >> 10 & 31), f64::from(bits & 1023));
    let size = match exponent {
        0 => fraction * 2f64.powi(-24),
        31 => f64::NAN,
        _ => (1024.0 + fraction) * 2f64.powi(exponent - 25),
    };
    if bits >> 15 == 1 { -size } else { size }
}

impl Number {
    /// `None` for a size that is not read.
    pub fn new(kind: Kind, bytes: usize, is_big_endian: bool) -> Option<Number> {
        let is_known = matches!(bytes, 2 | 4 | 8) || (bytes == 1 && kind != Kind::Float);
        is_known.then_some(Number { kind, bytes, is_big_endian })
    }

    /// Whether `f32` holds each of its values exactly.
    pub fn is_single(self) -> bool {
        self.bytes <= if self.kind == Kind::Float { 4 } else { 2 }
    }

    /// Replaces `values` by the numbers in `bytes`.
    pub fn decode(self, bytes: &[u8], values: &mut Vec<f64>) {
        values.clear();
        macro_rules! all {
            ($type:ty, $widen:expr) => {
                match self.is_big_endian {
                    true => values.extend(bytes.as_chunks().0.iter().map(|&one| $widen(<$type>::from_be_bytes(one)))),
                    false => values.extend(bytes.as_chunks().0.iter().map(|&one| $widen(<$type>::from_le_bytes(one)))),
                }
            };
        }
        match (self.kind, self.bytes) {
            (Kind::Float, 2) => all!(u16, from_half),
            (Kind::Float, 4) => all!(f32, f64::from),
            (Kind::Float, _) => all!(f64, f64::from),
            (Kind::Signed, 1) => all!(i8, f64::from),
            (Kind::Signed, 2) => all!(i16, f64::from),
            (Kind::Signed, 4) => all!(i32, f64::from),
            (Kind::Signed, _) => all!(i64, |value| value as f64),
            (Kind::Unsigned, 1) => all!(u8, f64::from),
            (Kind::Unsigned, 2) => all!(u16, f64::from),
            (Kind::Unsigned, 4) => all!(u32, f64::from),
            (Kind::Unsigned, _) => all!(u64, |value| value as f64),
        }
    }

    /// Hands `count` numbers to `take` in stretches, each with the count of those before it.
    pub fn stream(
        self,
        reader: &mut dyn Read,
        count: usize,
        mut take: impl FnMut(usize, &[f64]),
    ) -> std::io::Result<()> {
        let (mut bytes, mut values) = (Vec::new(), Vec::new());
        for first in (0..count).step_by(STRETCH / self.bytes) {
            bytes.resize(STRETCH.min((count - first) * self.bytes), 0);
            reader.read_exact(&mut bytes)?;
            self.decode(&bytes, &mut values);
            take(first, &values);
        }
        Ok(())
    }
}
