//! The two base graphs, and the parity checks that lifting makes of them.

/// Each set has these sizes times the powers of two.
const SET_FACTORS: [usize; 8] = [2, 3, 5, 7, 9, 11, 13, 15];
const LARGEST_LIFTING: usize = 384;

/// The rows that are solved together. Each later one adds a parity column of its own.
pub const CORE_ROWS: usize = 4;

/// The first columns are never sent.
pub const PUNCTURED_COLUMNS: usize = 2;

pub const LARGEST_ROW: usize = 19;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BaseGraph {
    One,
    Two,
}

/// Check `i` of its row has bit `(i + shift) mod Z` of the column.
#[derive(Clone, Copy)]
pub struct Edge {
    pub column: usize,
    pub shift: usize,
}

/// All 51, the smallest first.
pub fn lifting_sizes() -> impl Iterator<Item = usize> {
    (2..=LARGEST_LIFTING).filter(|&size| set_of(size).is_some())
}

fn set_of(size: usize) -> Option<usize> {
    SET_FACTORS.iter().position(|&factor| size.is_multiple_of(factor) && (size / factor).is_power_of_two())
}

impl BaseGraph {
    /// Section 7.2.2, for a message of so many `bits`.
    pub fn choose(bits: usize, rate: f64) -> BaseGraph {
        if bits <= 292 || (bits <= 3824 && rate <= 0.67) || rate <= 0.25 { BaseGraph::Two } else { BaseGraph::One }
    }

    pub fn message_columns(self) -> usize {
        if self == BaseGraph::One { 22 } else { 10 }
    }

    pub fn largest_block(self) -> usize {
        self.message_columns() * LARGEST_LIFTING
    }

    /// Section 5.2.2: the columns that a block may fill, where all blocks share so many `bits`.
    pub fn filled_columns(self, bits: usize) -> usize {
        match (self, bits) {
            (BaseGraph::Two, ..=192) => 6,
            (BaseGraph::Two, ..=560) => 8,
            (BaseGraph::Two, ..=640) => 9,
            _ => self.message_columns(),
        }
    }

    /// Each row's edges, by rising column. `size` must be one of the [`lifting_sizes`].
    pub fn lifted(self, size: usize) -> Vec<Vec<Edge>> {
        let table = if self == BaseGraph::One { include_str!("graph-1.txt") } else { include_str!("graph-2.txt") };
        let edge = |entry: &str| {
            let (column, shifts) = entry.split_once(':')?;
            let shift: usize = shifts.split(',').nth(set_of(size)?)?.parse().ok()?;
            Some(Edge { column: column.parse().ok()?, shift: shift % size })
        };
        let rows = table.lines().filter(|line| !line.starts_with('#'));
        rows.map(|row| row.split(' ').filter_map(edge).collect()).collect()
    }
}
