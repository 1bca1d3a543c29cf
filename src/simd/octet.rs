//! Eight values in f64, with operators that work on each.

use std::ops::{Add, AddAssign, Div, Mul, Sub};

pub const OCTET: usize = 8;

/// Stops the compiler from vectorizing the loop around it. It would gather one lane from each of eight octets, which
/// is many times slower than taking each octet as a vector.
#[inline(always)]
pub fn keep_lanes_together() {
    std::hint::black_box(());
}

/// Eight real values. The compiler vectorizes its operators.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(64))]
pub struct Octet(pub [f64; OCTET]);

impl Octet {
    #[inline(always)]
    pub fn splat(value: f64) -> Octet {
        Octet([value; OCTET])
    }

    #[inline(always)]
    pub fn zip(mut self, other: Octet, combine: impl Fn(f64, f64) -> f64) -> Octet {
        keep_lanes_together();
        for lane in 0..OCTET {
            self.0[lane] = combine(self.0[lane], other.0[lane]);
        }
        self
    }

    #[inline(always)]
    pub fn map(self, change: impl Fn(f64) -> f64) -> Octet {
        self.zip(self, |value, _| change(value))
    }

    #[inline(always)]
    pub fn at_least(self, floor: f64) -> Octet {
        self.map(|value| if value > floor { value } else { floor })
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.0.iter().sum()
    }
}

macro_rules! lanewise {
    ($($operator:ident $method:ident),*) => {$(
        impl $operator for Octet {
            type Output = Octet;

            #[inline(always)]
            fn $method(self, other: Octet) -> Octet {
                self.zip(other, f64::$method)
            }
        }

        impl $operator<f64> for Octet {
            type Output = Octet;

            #[inline(always)]
            fn $method(self, other: f64) -> Octet {
                self.$method(Octet::splat(other))
            }
        }
    )*};
}
lanewise!(Add add, Sub sub, Mul mul, Div div);

impl AddAssign for Octet {
    #[inline(always)]
    fn add_assign(&mut self, other: Octet) {
        *self = *self + other;
    }
}
