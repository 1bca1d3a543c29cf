//! What tells one curve from the others, in colour and in grey. Lengths are in points.

use super::{Figure, Series, Style};
use serde::Serialize;
use std::f64::consts::TAU;

/// Okabe and Ito's colours, which stay apart for colour-blind readers.
const COLOURS: [[u8; 3]; 7] =
    [[0, 114, 178], [213, 94, 0], [0, 158, 115], [204, 121, 167], [230, 159, 0], [86, 180, 233], [0, 0, 0]];

const DASHES: [&[f64]; 7] =
    [&[], &[4.0, 1.6], &[5.0, 1.4, 1.0, 1.4], &[1.0, 1.4], &[8.0, 2.0], &[4.0, 1.2, 1.0, 1.2, 1.0, 1.2], &[2.2, 2.6]];

/// Their count has no factor in common with that of the lines, so later curves get new pairs.
const MARKERS: [Marker; 8] = [
    Marker::Circle,
    Marker::Square,
    Marker::Up,
    Marker::Diamond,
    Marker::Down,
    Marker::Star,
    Marker::Left,
    Marker::Right,
];

const MARKS_ON_A_LINE: usize = 7;

/// Each is stored by its name in Matplotlib.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub enum Marker {
    #[serde(rename = "o")]
    Circle,
    #[serde(rename = "s")]
    Square,
    #[serde(rename = "^")]
    Up,
    #[serde(rename = "D")]
    Diamond,
    #[serde(rename = "v")]
    Down,
    #[serde(rename = "*")]
    Star,
    #[serde(rename = "<")]
    Left,
    #[serde(rename = ">")]
    Right,
}

impl Marker {
    /// About the area of the unit circle, with the second axis pointing down. A circle has none.
    pub fn corners(self) -> Vec<(f64, f64)> {
        let (count, first_turn, radii) = match self {
            Marker::Circle => return Vec::new(),
            Marker::Square => (4, 0.125, [1.25; 2]),
            Marker::Diamond => (4, 0.0, [1.3; 2]),
            Marker::Up => (3, 0.75, [1.4; 2]),
            Marker::Down => (3, 0.25, [1.4; 2]),
            Marker::Left => (3, 0.5, [1.4; 2]),
            Marker::Right => (3, 0.0, [1.4; 2]),
            Marker::Star => (10, 0.75, [1.6, 0.7]),
        };
        let corner = |index: usize| {
            let (sin, cos) = (TAU * (first_turn + index as f64 / count as f64)).sin_cos();
            (radii[index % 2] * cos, radii[index % 2] * sin)
        };
        (0..count).map(corner).collect()
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Look {
    pub colour: [u8; 3],
    pub width: f64,
    /// Lengths that are drawn and skipped in turn. A solid line has none.
    pub dashes: &'static [f64],
    pub marker: Option<Marker>,
    /// The first point that has a mark, and the step to the next.
    pub marked: (usize, usize),
}

impl Look {
    /// Of the `curve`th measured series of the `figure`, or of its prediction.
    pub(super) fn new(curve: usize, series: &Series, figure: &Figure) -> Look {
        let colour = COLOURS[curve % COLOURS.len()];
        if series.is_prediction {
            return Look { colour, width: 0.4, dashes: &[], marker: None, marked: (0, 1) };
        }
        let has_marks = figure.style == Style::Marked || figure.series.len() > 1;
        let step = if figure.style == Style::Marked { 1 } else { (series.points.len() / MARKS_ON_A_LINE).max(1) };
        Look {
            colour,
            width: 0.9,
            dashes: DASHES[(curve + curve / COLOURS.len()) % DASHES.len()],
            marker: has_marks.then_some(MARKERS[curve % MARKERS.len()]),
            // Lines that coincide have their marks in different places.
            marked: (curve * step / figure.series.len(), step),
        }
    }
}
