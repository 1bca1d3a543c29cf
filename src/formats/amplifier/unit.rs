//! The units in an amplifier table's header.

/// A reference impedance turns powers into volts. It cancels in every result but the reported levels.
const OHMS: f64 = 50.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scale {
    /// Decibels over so many watts.
    LogPower(f64),
    /// Decibels over so many volts.
    LogVoltage(f64),
    Watts(f64),
    Volts(f64),
    /// Of a gain, or of a level against an unknown reference.
    Decibels,
    VoltageRatio,
    PowerRatio,
    Radians(f64),
    Hertz(f64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Unit {
    pub name: &'static str,
    pub scale: Scale,
}

pub const DEGREES: Unit = Unit { name: "deg", scale: Scale::Radians(std::f64::consts::PI / 180.0) };
pub const DECIBELS: Unit = Unit { name: "dB", scale: Scale::Decibels };
pub const VOLTS: Unit = Unit { name: "V", scale: Scale::Volts(1.0) };
pub const VOLTAGE_RATIO: Unit = Unit { name: "V/V", scale: Scale::VoltageRatio };

/// Each with its other spellings.
const UNITS: [(&str, Scale, &[&str]); 24] = [
    ("dBm", Scale::LogPower(1e-3), &["dbmw"]),
    ("dBW", Scale::LogPower(1.0), &[]),
    ("dBV", Scale::LogVoltage(1.0), &[]),
    ("dBmV", Scale::LogVoltage(1e-3), &[]),
    ("dBuV", Scale::LogVoltage(1e-6), &[]),
    (DECIBELS.name, DECIBELS.scale, &["dbfs", "dbr", "db20", "db10"]),
    ("kW", Scale::Watts(1e3), &[]),
    ("W", Scale::Watts(1.0), &["watt", "watts"]),
    ("mW", Scale::Watts(1e-3), &["milliwatt", "milliwatts"]),
    ("uW", Scale::Watts(1e-6), &[]),
    ("nW", Scale::Watts(1e-9), &[]),
    (VOLTS.name, VOLTS.scale, &["volt", "volts", "vrms", "vpk", "vp", "vpeak"]),
    ("Vpp", Scale::Volts(0.5), &[]),
    ("mV", Scale::Volts(1e-3), &["mvrms", "mvpk", "millivolts"]),
    ("mVpp", Scale::Volts(0.5e-3), &[]),
    ("uV", Scale::Volts(1e-6), &[]),
    (VOLTAGE_RATIO.name, VOLTAGE_RATIO.scale, &["vperv"]),
    ("W/W", Scale::PowerRatio, &["wperw"]),
    (DEGREES.name, DEGREES.scale, &["degs", "degree", "degrees", "grad"]),
    ("rad", Scale::Radians(1.0), &["rads", "radian", "radians"]),
    ("Hz", Scale::Hertz(1.0), &[]),
    ("kHz", Scale::Hertz(1e3), &[]),
    ("MHz", Scale::Hertz(1e6), &[]),
    ("GHz", Scale::Hertz(1e9), &[]),
];

impl Unit {
    pub fn named(word: &str) -> Option<Unit> {
        let word = word.trim().to_lowercase().replace(['µ', 'μ'], "u");
        let found = UNITS.iter().find(|(name, _, others)| name.to_lowercase() == word || others.contains(&&*word));
        found.map(|&(name, scale, _)| Unit { name, scale })
    }

    /// Whether it has an SI prefix, as mV has.
    pub fn has_prefix(self) -> bool {
        self.name.starts_with(['k', 'm', 'u', 'n', 'M', 'G'])
    }

    pub fn is_level(self) -> bool {
        !self.is_angle() && !self.is_frequency() && (self.scale == Scale::Decibels || !self.is_ratio())
    }

    pub fn is_ratio(self) -> bool {
        matches!(self.scale, Scale::Decibels | Scale::VoltageRatio | Scale::PowerRatio)
    }

    pub fn is_angle(self) -> bool {
        matches!(self.scale, Scale::Radians(_))
    }

    pub fn is_frequency(self) -> bool {
        matches!(self.scale, Scale::Hertz(_))
    }

    /// In volts, radians or hertz, or as a ratio of voltages.
    pub fn convert(self, value: f64) -> f64 {
        let amplitude_ratio = 10f64.powf(value / 20.0);
        match self.scale {
            Scale::LogPower(watts) => (OHMS * 10f64.powf(value / 10.0 + watts.log10())).sqrt(),
            Scale::LogVoltage(volts) => volts * amplitude_ratio,
            Scale::Watts(watts) => (OHMS * value * watts).sqrt(),
            Scale::Decibels => amplitude_ratio,
            Scale::VoltageRatio => value,
            Scale::PowerRatio => value.sqrt(),
            Scale::Volts(factor) | Scale::Radians(factor) | Scale::Hertz(factor) => value * factor,
        }
    }

    /// Plain decibels count as dBm.
    pub fn to_volts(self, value: f64) -> f64 {
        let scale = if self.scale == Scale::Decibels { Scale::LogPower(1e-3) } else { self.scale };
        Unit { scale, ..self }.convert(value)
    }
}
