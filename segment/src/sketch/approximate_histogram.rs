//! `approximateHistogram`: up to `resolution` bins, each a position and a count.
//!
//! Big-endian, in one of three forms. The high bit of a count marks a bin that stands for several
//! different values.
//!
//! | Form | Layout |
//! |---|---|
//! | Dense | resolution (4), bins (4), `resolution` positions (4 each), as many counts (8 each), minimum (4), maximum (4) |
//! | Sparse | The same, with the number of bins negated and only that many positions and counts |
//! | Compact | The resolution negated (2). If some bins are inexact: their total negated (1), a position for each value in them, minimum, maximum. Then the total of the exact bins (1), and a position for each value in them. |
//!
//! Defined by `ApproximateHistogram`; checked against Druid 38. The widths of the arithmetic follow
//! Java's, since the rounding decides which bins merge next.

use arrow::array::ArrayRef;
use serde_json::{Value, json};

use super::groups::{Groups, Sketch, each_number};
use super::reader::Reader;
use super::{Kind, add_counts, json_number};
use crate::{Error, Result};

const INEXACT_BIT: u64 = 1 << 63;
/// The compact form, the only one that can be empty, has 15 bits for it.
const MAX_RESOLUTION: usize = i16::MAX as usize;
const MAX_COMPACT_VALUES: u64 = i8::MAX as u64;

#[derive(Debug, Clone, Copy, Default)]
struct Bin {
    position: f32,
    count: u64,
    inexact: bool,
}

impl Bin {
    fn of(position: f32) -> Self {
        Self {
            position,
            count: 1,
            inexact: false,
        }
    }

    /// Moves to the common centre of both bins.
    fn absorb(&mut self, other: Self) {
        let count = self.count + other.count;
        let share = self.count as f32 / count as f32;
        let position = -(other.position - self.position) * share + other.position;
        *self = Self {
            position,
            count,
            inexact: true,
        };
    }
}

/// A histogram whose bins follow the data.
#[derive(Debug, Clone)]
pub struct ApproximateHistogram {
    resolution: usize,
    /// When histograms merge, all that lies beyond a limit shares one bin.
    lower_limit: f32,
    upper_limit: f32,
    min: f32,
    max: f32,
    /// Ordered by position.
    bins: Vec<Bin>,
}

impl ApproximateHistogram {
    /// Druid's default `resolution`.
    pub const DEFAULT_RESOLUTION: usize = 50;
    /// Druid's default `numBuckets`: how many the finalised form has.
    pub(super) const DEFAULT_BUCKETS: usize = 7;

    /// An empty histogram. The limits may be infinite.
    pub fn new(resolution: usize, lower_limit: f32, upper_limit: f32) -> Result<Self> {
        if !(1..=MAX_RESOLUTION).contains(&resolution) {
            return Err(Error::invalid(format!(
                "`resolution` must be from 1 to {MAX_RESOLUTION}, not {resolution}"
            )));
        }
        if lower_limit < upper_limit {
            Ok(Self {
                lower_limit,
                upper_limit,
                ..Self::unlimited(resolution)
            })
        } else {
            Err(Error::invalid(
                "`upperLimit` must be greater than `lowerLimit`",
            ))
        }
    }

    fn unlimited(resolution: usize) -> Self {
        Self {
            resolution,
            lower_limit: f32::NEG_INFINITY,
            upper_limit: f32::INFINITY,
            min: f32::INFINITY,
            max: f32::NEG_INFINITY,
            bins: Vec::new(),
        }
    }

    fn count(&self) -> u64 {
        self.bins.iter().map(|bin| bin.count).sum()
    }

    fn find(&self, position: f32) -> std::result::Result<usize, usize> {
        self.bins
            .binary_search_by(|bin| bin.position.total_cmp(&position))
    }

    fn add(&mut self, value: f32) {
        self.min = self.min.min(value);
        self.max = self.max.max(value);
        let at = match self.find(value) {
            Ok(at) => return self.bins[at].count += 1,
            Err(at) => at,
        };
        if self.bins.len() < self.resolution {
            return self.bins.insert(at, Bin::of(value));
        }
        let (pair, mut gap) = self.closest_pair();
        let mut joins = (self.bins.len() == 1).then_some(0);
        for neighbour in [at, at.wrapping_sub(1)] {
            let distance = self
                .bins
                .get(neighbour)
                .map(|bin| (bin.position - value).abs());
            if let Some(distance) = distance.filter(|&distance| distance < gap) {
                (joins, gap) = (Some(neighbour), distance);
            }
        }
        if let Some(neighbour) = joins {
            let Bin {
                position, count, ..
            } = self.bins[neighbour];
            let position = (position * count as f32 + value) / (count + 1) as f32;
            self.bins[neighbour] = Bin {
                position,
                count: count + 1,
                inexact: true,
            };
        } else {
            self.join_pair(pair);
            self.bins
                .insert(at - usize::from(at > pair), Bin::of(value));
        }
    }

    /// The first of the two nearest neighbours, and their distance.
    fn closest_pair(&self) -> (usize, f32) {
        let gaps = self
            .bins
            .windows(2)
            .map(|pair| pair[1].position - pair[0].position);
        gaps.enumerate().fold((0, f32::INFINITY), |least, gap| {
            if gap.1 < least.1 { gap } else { least }
        })
    }

    fn join_pair(&mut self, at: usize) {
        let pair = [self.bins[at], self.bins.remove(at + 1)];
        let count = pair[0].count + pair[1].count;
        let moment: f64 = pair
            .iter()
            .map(|bin| f64::from(bin.position) * bin.count as f64)
            .sum();
        self.bins[at] = Bin {
            position: (moment / count as f64) as f32,
            count,
            inexact: true,
        };
    }

    /// Joins ordered bins that are closer than an even spread of `resolution` bins would be.
    fn clustered(&self, bins: &[Bin]) -> Vec<Bin> {
        let (low, high) = (self.lower_limit, self.upper_limit);
        let outer_bins = usize::from(low.is_finite()) + usize::from(high.is_finite());
        let span = if high.is_finite() { high } else { self.max }
            - if low.is_finite() { low } else { self.min };
        let reach = span / self.resolution.saturating_sub(1 + outer_bins) as f32;

        let (mut below, mut above) = (Bin::default(), Bin::default());
        let mut inner: Vec<Bin> = Vec::with_capacity(self.resolution);
        for &bin in bins {
            match inner.last_mut() {
                _ if bin.position < low => below.absorb(bin),
                None => inner.push(bin),
                _ if bin.position > high => above.absorb(bin),
                Some(last) if bin.position - last.position <= reach => last.absorb(bin),
                // Druid forgets that such a bin was inexact, and its finalised counts show it.
                Some(_) => inner.push(Bin {
                    inexact: false,
                    ..bin
                }),
            }
        }
        [below]
            .into_iter()
            .chain(inner)
            .chain([above])
            .filter(|bin| bin.count > 0)
            .collect()
    }

    /// The estimated number of values up to `limit`. An inexact bin slopes towards its neighbours.
    fn count_up_to(&self, limit: f32) -> f64 {
        if limit < self.min {
            return 0.0;
        }
        if limit >= self.max {
            return self.count() as f64;
        }
        let (before, after) = self
            .bins
            .split_at(self.find(limit).map_or_else(|at| at, |at| at + 1));
        let edge = |position| Bin {
            position,
            count: 0,
            inexact: true,
        };
        let left = before.last().copied().unwrap_or(edge(self.min));
        let right = after.first().copied().unwrap_or(edge(self.max));
        let width = f64::from(right.position) - f64::from(left.position);
        let share = if width == 0.0 {
            0.0
        } else {
            (f64::from(limit) - f64::from(left.position)) / width
        };
        let [start, end] =
            [left, right].map(|bin| if bin.inexact { bin.count as f64 } else { 0.0 });
        let slope = 0.5 * (start + (start + (end - start) * share)) * share;
        let earlier = before[..before.len().saturating_sub(1)].iter();
        earlier.fold(slope, |sum, bin| sum + bin.count as f64) + (left.count as f64 - 0.5 * start)
    }

    /// The estimated value below which `probability` of all values lie; NaN if there are none.
    pub fn quantile(&self, probability: f32) -> f32 {
        if self.bins.is_empty() {
            return f32::NAN;
        }
        let rank = f64::from(probability * self.count() as f32);
        let mut passed = 0.0;
        for (at, bin) in self.bins.iter().enumerate() {
            if passed + bin.count as f64 <= rank {
                passed += bin.count as f64;
                continue;
            }
            let Some(left) = self.bins[..at].last() else {
                break;
            };
            // Solves for the point at which the trapezoid between the two bins holds the rest.
            let (a, b) = (
                bin.count as f64 - left.count as f64,
                2.0 * left.count as f64,
            );
            let c = -2.0 * (rank - passed);
            let share = if a == 0.0 {
                -c / b
            } else {
                (-b + (b * b - 4.0 * a * c).sqrt()) / (2.0 * a)
            };
            let value = f64::from(left.position) + f64::from(bin.position - left.position) * share;
            return self.max.min(value as f32);
        }
        self.min
    }

    /// Druid's finalised form: the counts between evenly spread breaks.
    pub(super) fn to_json(&self) -> Value {
        let step = (self.max - self.min) / (Self::DEFAULT_BUCKETS - 1) as f32;
        let breaks: Vec<f32> = std::iter::successors(Some(self.min - step), |at| Some(at + step))
            .take(Self::DEFAULT_BUCKETS)
            .chain([self.max])
            .collect();
        let counts = breaks
            .windows(2)
            .map(|pair| (self.count_up_to(pair[1]) - self.count_up_to(pair[0])) as f32);
        let number = |value: f32| json_number(value.into());
        json!({
            "breaks": breaks.iter().copied().map(number).collect::<Value>(),
            "counts": counts.map(number).collect::<Value>(),
        })
    }

    fn decode_compact(reader: &mut Reader<'_>) -> Result<Self> {
        let mut histogram = Self::unlimited(usize::from((reader.u16_be()? as i16).unsigned_abs()));
        let first = reader.u8()? as i8;
        let positions = reader.numbers(first.unsigned_abs().into(), f32::from_be_bytes)?;
        if first >= 0 {
            positions.into_iter().for_each(|value| histogram.add(value));
            return Ok(histogram);
        }
        (histogram.min, histogram.max) = (reader.f32_be()?, reader.f32_be()?);
        let exact_count = reader.u8()?;
        let exact = reader.numbers(exact_count.into(), f32::from_be_bytes)?;
        for (positions, inexact) in [(positions, true), (exact, false)] {
            for position in positions {
                match histogram.find(position) {
                    Ok(at) => histogram.bins[at].count += 1,
                    Err(at) => histogram.bins.insert(
                        at,
                        Bin {
                            inexact,
                            ..Bin::of(position)
                        },
                    ),
                }
            }
        }
        Ok(histogram)
    }

    fn decode_bins(reader: &mut Reader<'_>) -> Result<Self> {
        let mut histogram = Self::unlimited(reader.u32_be()? as usize);
        let signed_bins = reader.u32_be()? as i32;
        let used = signed_bins.unsigned_abs() as usize;
        if used > histogram.resolution {
            return Err(Error::corrupt(format!(
                "{used} bins exceed the resolution {}",
                histogram.resolution
            )));
        }
        let stored = if signed_bins < 0 {
            used
        } else {
            histogram.resolution
        };
        let positions = reader.numbers(stored, f32::from_be_bytes)?;
        let counts = reader.numbers(stored, u64::from_be_bytes)?;
        (histogram.min, histogram.max) = (reader.f32_be()?, reader.f32_be()?);
        let mut total = 0;
        for (position, word) in positions.into_iter().zip(counts).take(used) {
            let bin = Bin {
                position,
                count: word & !INEXACT_BIT,
                inexact: word & INEXACT_BIT != 0,
            };
            total = add_counts(total, bin.count)?;
            histogram.bins.push(bin);
        }
        Ok(histogram)
    }

    fn encode_compact(&self) -> Option<Vec<u8>> {
        let bins = |inexact| self.bins.iter().filter(move |bin| bin.inexact == inexact);
        let total = |inexact| bins(inexact).map(|bin| bin.count).sum::<u64>();
        let positions = |inexact| {
            bins(inexact).flat_map(|bin| (0..bin.count).flat_map(|_| bin.position.to_be_bytes()))
        };
        if total(true).max(total(false)) > MAX_COMPACT_VALUES {
            return None;
        }
        let mut bytes = (-i16::try_from(self.resolution).ok()?)
            .to_be_bytes()
            .to_vec();
        if total(true) > 0 {
            bytes.push((total(true) as u8).wrapping_neg());
            bytes.extend(
                positions(true)
                    .chain(self.min.to_be_bytes())
                    .chain(self.max.to_be_bytes()),
            );
        }
        bytes.push(total(false) as u8);
        bytes.extend(positions(false));
        Some(bytes)
    }

    fn encode_sparse(&self) -> Vec<u8> {
        let word = |bin: &Bin| {
            if bin.inexact {
                bin.count | INEXACT_BIT
            } else {
                bin.count
            }
        };
        let mut bytes = (self.resolution as u32).to_be_bytes().to_vec();
        bytes.extend((-(self.bins.len() as i32)).to_be_bytes());
        bytes.extend(self.bins.iter().flat_map(|bin| bin.position.to_be_bytes()));
        bytes.extend(self.bins.iter().flat_map(|bin| word(bin).to_be_bytes()));
        bytes.extend([self.min.to_be_bytes(), self.max.to_be_bytes()].as_flattened());
        bytes
    }
}

impl Sketch for ApproximateHistogram {
    const KIND: Kind = Kind::ApproximateHistogram;
    type Stored = Self;

    fn decode(bytes: &[u8]) -> Result<Self> {
        let mut reader = Reader::new(bytes);
        match bytes.first() {
            None => Ok(Self::unlimited(Self::DEFAULT_RESOLUTION)),
            Some(0x80..) => Self::decode_compact(&mut reader),
            Some(_) => Self::decode_bins(&mut reader),
        }
    }

    fn add_rows(groups: &mut Groups<Self>, raw: &[ArrayRef], ids: &[u32]) {
        each_number(&raw[0], |row, value| {
            groups.update(ids[row], |sketch| sketch.add(value as f32))
        });
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        if other.bins.is_empty() {
            return Ok(());
        }
        add_counts(self.count(), other.count())?;
        self.min = self.min.min(other.min);
        self.max = self.max.max(other.max);
        let mut bins = other.bins;
        bins.append(&mut self.bins);
        bins.sort_by(|a, b| a.position.total_cmp(&b.position));
        if bins.len() > self.resolution {
            bins = self.clustered(&bins);
        } else {
            bins.dedup_by(|next, bin| {
                let same = next.position == bin.position;
                if same {
                    bin.count += next.count;
                    bin.inexact |= next.inexact;
                }
                same
            });
        }
        self.bins = bins;
        while self.bins.len() > self.resolution {
            self.join_pair(self.closest_pair().0);
        }
        Ok(())
    }

    fn encode(&self) -> Vec<u8> {
        let sparse = self.encode_sparse();
        self.encode_compact()
            .filter(|compact| compact.len() < sparse.len())
            .unwrap_or(sparse)
    }

    fn heap_size(&self) -> usize {
        self.bins.capacity() * size_of::<Bin>()
    }
}
