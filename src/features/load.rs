use super::derived::Derived;
use super::design::Feature;
use super::rows::RowSource;
use super::runs::Run;
use super::transform::WindowScaling;
use crate::base::{Column, LINE, Panel, prefetch};

/// Rows to load at a time: few enough to stay in the first-level cache.
pub const LOAD_BATCH: usize = 64;

/// Where one or more adjacent entries of a row come from.
#[derive(Clone, Copy)]
enum Piece<'a> {
    /// `LINE` consecutive lags from this one on, which are one reversed vector in memory.
    LagLine(usize),
    /// A value on the target's scale, this many steps back in a buffer.
    Scaled(&'a [f64], usize),
    One,
    Covariate(Feature, Column<'a>),
}

/// Reads training rows: the design's regressors, then the target.
pub struct Windows<'a> {
    pub panel: &'a Panel<'a>,
    pub derived: &'a Derived,
    values: &'a [f64],
    /// One piece for each entry of a row.
    singles: Vec<Piece<'a>>,
    /// Pieces that cover all but the flags in as few reads as possible, with the entry each starts at.
    pieces: Vec<(usize, Piece<'a>)>,
    /// A buffer and a lag for about each cache line that a row is read from.
    lines: Vec<(&'a [f64], usize)>,
}

impl<'a> Windows<'a> {
    pub fn new(panel: &'a Panel<'a>, derived: &'a Derived) -> Self {
        let values = derived.modelled.as_deref().unwrap_or(panel.values);
        let features = &derived.design.features;
        let mut singles: Vec<Piece> = (features.iter().zip(&derived.computed))
            .map(|(&feature, computed)| match (feature, feature.column()) {
                (Feature::Relative { .. }, _) => {
                    Piece::Covariate(feature, Column::PerRow(computed))
                }
                (_, Some(column)) => Piece::Covariate(feature, panel.columns[column]),
                (Feature::Lag { lag }, _) => Piece::Scaled(values, lag),
                (Feature::Mean { .. }, _) => Piece::Scaled(computed, 0),
                _ => Piece::One,
            })
            .collect();
        singles.push(Piece::Scaled(values, 0));

        let consecutive = |a: &Feature, b: &Feature| match (a, b) {
            (Feature::Lag { lag: a }, Feature::Lag { lag: b }) => a + 1 == *b,
            _ => false,
        };
        let mut pieces = vec![];
        let mut start = 0;
        for stretch in features.chunk_by(consecutive) {
            if stretch.len() >= LINE {
                // The last line overlaps the one before, rather than reading past the stretch.
                let starts =
                    (0..stretch.len()).step_by(LINE).map(|at| at.min(stretch.len() - LINE));
                pieces.extend(starts.map(|at| (start + at, Piece::LagLine(stretch[at].reach()))));
            } else {
                pieces.extend((start..start + stretch.len()).map(|at| (at, singles[at])));
            }
            start += stretch.len();
        }
        pieces.push((start, singles[start]));
        let is_packed = |at: usize| {
            derived.flags.iter().any(|flags| (flags.first..flags.first + flags.count).contains(&at))
        };
        pieces.retain(|&(at, _)| !is_packed(at));

        let anchors = (!derived.anchors.is_empty()).then_some((&derived.anchors[..], 0));
        let mut lines: Vec<(&[f64], usize)> = (singles.iter().enumerate())
            .filter(|&(at, _)| !is_packed(at))
            .filter_map(|(_, piece)| match *piece {
                Piece::Scaled(buffer, lag) => Some((buffer, lag.next_multiple_of(LINE))),
                Piece::Covariate(_, Column::PerRow(column)) => Some((column, 0)),
                _ => None,
            })
            .chain(anchors)
            .collect();
        lines.dedup_by_key(|(buffer, lag)| (buffer.as_ptr(), *lag));
        Self { panel, derived, values, singles, pieces, lines }
    }

    #[inline(always)]
    fn load_piece(&self, piece: Piece, rows: &[u32], out: &mut [f64], stride: usize) {
        // Each arm passes a constant, so that the loops are compiled once for each scaling.
        match self.derived.design.transform.window {
            WindowScaling::None => self.copy(WindowScaling::None, piece, rows, out, stride),
            WindowScaling::Mean => self.copy(WindowScaling::Mean, piece, rows, out, stride),
            WindowScaling::Center => self.copy(WindowScaling::Center, piece, rows, out, stride),
        }
    }

    #[inline(always)]
    fn copy(
        &self,
        window: WindowScaling,
        piece: Piece,
        rows: &[u32],
        out: &mut [f64],
        stride: usize,
    ) {
        let (values, anchors) = (self.values, &self.derived.anchors[..]);
        let anchor = |row: usize| if window == WindowScaling::None { 0.0 } else { anchors[row] };
        let positions = rows.iter().enumerate().map(|(at, &row)| (at * stride, row as usize));
        match piece {
            Piece::LagLine(first_lag) => {
                for (at, row) in positions {
                    let mut line = [0.0; LINE];
                    line.copy_from_slice(&values[row + 1 - first_lag - LINE..][..LINE]);
                    line.reverse();
                    let anchor = anchor(row);
                    for value in &mut line {
                        *value = window.forward(*value, anchor);
                    }
                    out[at..at + LINE].copy_from_slice(&line);
                }
            }
            Piece::Scaled(buffer, lag) => {
                for (at, row) in positions {
                    out[at] = window.forward(buffer[row - lag], anchor(row));
                }
            }
            Piece::One => positions.for_each(|(at, _)| out[at] = 1.0),
            Piece::Covariate(feature, Column::PerRow(column)) => {
                for (at, row) in positions {
                    out[at] = feature.encode(column[row]);
                }
            }
            Piece::Covariate(feature, Column::PerSeries(column)) => {
                let mut at = 0;
                for (series, stretch) in self.panel.by_series(rows) {
                    for _ in stretch {
                        out[at] = feature.encode(column[series]);
                        at += stride;
                    }
                }
            }
        }
    }
}

impl RowSource for Windows<'_> {
    fn panel(&self) -> &Panel<'_> {
        self.panel
    }

    fn runs(&self) -> &[Run] {
        &self.derived.runs
    }

    fn in_place(&self) -> Option<&[f64]> {
        let design = &self.derived.design;
        let only_lags = (1..).zip(&design.features).all(|(lag, f)| *f == Feature::Lag { lag });
        (only_lags && design.transform.window == WindowScaling::None).then_some(self.values)
    }

    fn width(&self) -> usize {
        self.singles.len()
    }

    fn load(&self, rows: &[u32], out: &mut [f64], stride: usize) {
        for &(start, piece) in &self.pieces {
            self.load_piece(piece, rows, &mut out[start..], stride);
        }
        for flags in &self.derived.flags {
            flags.load(rows, &mut out[flags.first..], stride);
        }
    }

    /// The rows of a deep node lie far apart, and waiting
    /// for them costs more than summing them.
    fn prefetch(&self, rows: &[u32]) {
        let mut last_line = usize::MAX;
        for &row in rows {
            let row = row as usize;
            if std::mem::replace(&mut last_line, row / LINE) != row / LINE {
                for &(buffer, lag) in &self.lines {
                    prefetch(buffer.as_ptr().wrapping_add(row).wrapping_sub(lag));
                }
            }
        }
    }

    fn load_feature(&self, feature: usize, rows: &[u32], out: &mut [f64]) {
        self.load_piece(self.singles[feature], rows, out, 1);
    }
}
