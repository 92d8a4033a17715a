//! What a query's conditions say about the values of string dimensions.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::ops::Bound;

use ovate_segment::Predicate;

/// For some dimensions, a superset of the values that matching rows have.
///
/// Null counts as the empty string, because Druid long stored the one as the other.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Domain(BTreeMap<String, Vec<Span>>);

/// Strings from `low` to `high`, both included, in Druid's order. `None` is unbounded.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Span {
    pub(super) low: Option<String>,
    pub(super) high: Option<String>,
}

impl Domain {
    /// What `predicate` says about the rows for which it is true.
    pub fn of(predicate: &Predicate) -> Self {
        fn text(bound: &Bound<String>) -> Option<&str> {
            match bound {
                Bound::Included(text) | Bound::Excluded(text) => Some(text),
                Bound::Unbounded => None,
            }
        }
        match predicate {
            Predicate::And(all) => all.iter().map(Self::of).reduce(Self::and),
            Predicate::Or(any) => any.iter().map(Self::of).reduce(Self::or),
            Predicate::In { column, values } => Some(Self::one_of(column, values)),
            Predicate::Range {
                column,
                lower,
                upper,
            } => Some(Self::between(column, text(lower), text(upper))),
            Predicate::IsNull { column } => Some(Self::one_of(column, [""])),
            _ => None,
        }
        .unwrap_or_default()
    }

    /// Rows whose `dimension`, a single-valued string, is one of `values`.
    fn one_of(dimension: &str, values: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let point = |value: String| Span {
            low: Some(value.clone()),
            high: Some(value),
        };
        Self::within(dimension, values.into_iter().map(|v| point(v.into())))
    }

    /// Rows whose `dimension`, a single-valued string, lies within bounds that SQL compares.
    fn between(dimension: &str, low: Option<&str>, high: Option<&str>) -> Self {
        // SQL orders by code point and Druid by UTF-16. Against these bounds the two agree.
        let usable = |bound: Option<&str>| {
            let agreed = bound.filter(|bound| bound.chars().all(|c| c < '\u{E000}'));
            agreed.map(str::to_owned)
        };
        let (low, high) = (usable(low), usable(high));
        Self::within(dimension, [Span { low, high }])
    }

    fn within(dimension: &str, spans: impl IntoIterator<Item = Span>) -> Self {
        Self(BTreeMap::from([(
            dimension.to_owned(),
            spans.into_iter().collect(),
        )]))
    }

    /// Rows in both.
    fn and(mut self, other: Self) -> Self {
        for (dimension, theirs) in other.0 {
            let spans = match self.0.remove(&dimension) {
                None => theirs,
                Some(ours) => ours
                    .iter()
                    .flat_map(|span| theirs.iter().filter_map(|other| span.intersect(other)))
                    .collect(),
            };
            self.0.insert(dimension, spans);
        }
        self
    }

    /// Rows in either.
    fn or(mut self, mut other: Self) -> Self {
        self.0.retain(|dimension, spans| {
            let theirs = other.0.remove(dimension);
            theirs.map(|theirs| spans.extend(theirs)).is_some()
        });
        self
    }

    /// The only values that `dimension` can have, if they can be listed.
    pub fn values(&self, dimension: &str) -> Option<Vec<&str>> {
        self.spans(dimension)?.iter().map(Span::point).collect()
    }

    /// `None` if nothing is known.
    pub(super) fn spans(&self, dimension: &str) -> Option<&[Span]> {
        self.0.get(dimension).map(Vec::as_slice)
    }
}

impl Span {
    pub(super) fn point(&self) -> Option<&str> {
        self.low.as_deref().filter(|_| self.low == self.high)
    }

    pub(super) fn intersect(&self, other: &Self) -> Option<Self> {
        let lows = [&self.low, &other.low].into_iter().flatten();
        let highs = [&self.high, &other.high].into_iter().flatten();
        let low = lows.max_by(|a, b| compare(a, b));
        let high = highs.min_by(|a, b| compare(a, b));
        let empty = low.zip(high).is_some_and(|(a, b)| compare(a, b).is_gt());
        (!empty).then(|| Self {
            low: low.cloned(),
            high: high.cloned(),
        })
    }
}

/// Druid's order of strings.
pub(super) fn compare(a: &str, b: &str) -> Ordering {
    ovate_segment::java::compare_utf16(a.as_bytes(), b.as_bytes())
}

/// The same, with null lowest.
pub(super) fn compare_values(a: Option<&str>, b: Option<&str>) -> Ordering {
    match (a, b) {
        (Some(a), Some(b)) => compare(a, b),
        _ => a.is_some().cmp(&b.is_some()),
    }
}
