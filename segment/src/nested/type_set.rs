//! The types that a field has held, in one byte. Defined by `FieldTypeInfo`.
//!
//! From the lowest bit: `STRING`, unused, `LONG`, `DOUBLE`, and arrays of the three in that order.

use std::fmt;

use crate::ColumnType;

/// The scalar types, narrowest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Scalar {
    Long,
    Double,
    String,
}

impl Scalar {
    const ALL: [Self; 3] = [Self::Long, Self::Double, Self::String];

    fn bit(self, is_array: bool) -> u8 {
        let (scalar, array) = match self {
            Self::String => (0x01, 0x10),
            Self::Long => (0x04, 0x20),
            Self::Double => (0x08, 0x40),
        };
        if is_array { array } else { scalar }
    }

    fn column_type(self, is_array: bool) -> ColumnType {
        let scalar = match self {
            Self::Long => ColumnType::Long,
            Self::Double => ColumnType::Double,
            Self::String => ColumnType::String,
        };
        if is_array {
            ColumnType::Array(Box::new(scalar))
        } else {
            scalar
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct TypeSet {
    bits: u8,
    /// An array that is empty or all null has no type of its own, and no bit.
    has_untyped_array: bool,
}

impl TypeSet {
    pub(super) fn from_byte(bits: u8) -> Self {
        Self {
            bits,
            has_untyped_array: false,
        }
    }

    pub(super) fn add_scalar(&mut self, scalar: Scalar) {
        self.bits |= scalar.bit(false);
    }

    pub(super) fn add_array(&mut self, element: Option<Scalar>) {
        match element {
            Some(element) => self.bits |= element.bit(true),
            None => self.has_untyped_array = true,
        }
    }

    pub(super) fn is_empty(self) -> bool {
        self == Self::default()
    }

    /// The type that can hold all the others.
    pub(super) fn widest(self) -> ColumnType {
        self.widest_scalar()
            .column_type(self.has_untyped_array || self.has_typed_array())
    }

    /// The type, if there is only one.
    pub(super) fn single(self) -> Option<ColumnType> {
        (self.field_byte().count_ones() == 1).then(|| self.widest())
    }

    /// The byte of a nested field, in which an untyped array counts as one of the widest type.
    pub(super) fn field_byte(self) -> u8 {
        match self.has_untyped_array && !self.has_typed_array() {
            true => self.bits | self.widest_scalar().bit(true),
            false => self.bits,
        }
    }

    /// The byte of a mixed column, which leaves out an untyped array if it is mixed without it.
    pub(super) fn variant_byte(self) -> u8 {
        if self.bits.count_ones() > 1 {
            self.bits
        } else {
            self.field_byte()
        }
    }

    fn widest_scalar(self) -> Scalar {
        let is_present = |scalar: &Scalar| self.bits & (scalar.bit(false) | scalar.bit(true)) != 0;
        Scalar::ALL
            .into_iter()
            .rfind(is_present)
            .unwrap_or(Scalar::Long)
    }

    fn has_typed_array(self) -> bool {
        Scalar::ALL
            .iter()
            .any(|scalar| self.bits & scalar.bit(true) != 0)
    }
}

impl fmt::Display for TypeSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let all = [false, true]
            .into_iter()
            .flat_map(|is_array| Scalar::ALL.map(|scalar| (scalar, is_array)));
        let present =
            all.filter(|&(scalar, is_array)| self.field_byte() & scalar.bit(is_array) != 0);
        let names: Vec<_> = present
            .map(|(scalar, is_array)| scalar.column_type(is_array).to_string())
            .collect();
        f.write_str(&names.join(", "))
    }
}
