//! How an `auto` or `json` column is encoded: Druid's `NestedCommonFormatColumnFormatSpec`.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{BitmapType, Compression, Error, IndexSpec, LongEncoding, Result, StringEncoding};

/// Every setting, in the order that Druid stores them.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct FormatSpec {
    pub(super) object_fields_dictionary_encoding: StringEncoding,
    pub(super) object_storage_encoding: RawEncoding,
    pub(super) object_storage_compression: Compression,
    pub(super) string_dictionary_encoding: StringEncoding,
    pub(super) dictionary_encoded_column_compression: Compression,
    pub(super) long_column_encoding: LongEncoding,
    pub(super) long_column_compression: Compression,
    pub(super) double_column_compression: Compression,
    pub(super) bitmap_encoding: BitmapType,
    pub(super) long_field_bitmap_index_type: FieldIndex,
    pub(super) double_field_bitmap_index_type: FieldIndex,
}

/// Whether each row's JSON is stored whole, beside its fields.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum RawEncoding {
    #[default]
    #[serde(alias = "SMILE")]
    Smile,
    #[serde(alias = "NONE")]
    None,
}

/// The bitmaps of a field.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "type")]
pub(super) enum FieldIndex {
    #[default]
    #[serde(rename = "dictionaryEncodedValueIndex")]
    EachValue,
    #[serde(rename = "nullValueIndex")]
    NullsOnly,
}

/// Refuses an `autoColumnFormatSpec` or a `columnFormatSpec` that could not be written.
pub(crate) fn check_format_spec(stated: Option<&Value>) -> Result<()> {
    FormatSpec::default().overlay(stated).map(drop)
}

impl super::NestedPart {
    /// The `castToType` that the column was ingested with.
    pub(crate) fn stated_type(&self) -> Option<crate::ColumnType> {
        self.enforce_logical_type.then(|| self.logical_type.clone())
    }

    /// Sets the fields of `index` that the column's stored `columnFormatSpec` shows.
    pub(crate) fn note_encodings(&self, index: &mut IndexSpec) {
        if self.column_format_spec.is_object()
            && let Ok(spec) = FormatSpec::stored(&self.column_format_spec, index.bitmap)
        {
            index.string_dictionary_encoding = spec.string_dictionary_encoding;
            index.dimension_compression = spec.dictionary_encoded_column_compression;
            index.json_compression =
                Some(spec.object_storage_compression).filter(|it| *it != Compression::default());
        }
    }

    /// The column's settings that are not the default, and that no field of an index spec gives.
    pub(crate) fn own_format_spec(&self) -> Option<Value> {
        const KEYS: [&str; 4] = [
            "objectFieldsDictionaryEncoding",
            "objectStorageEncoding",
            "longFieldBitmapIndexType",
            "doubleFieldBitmapIndexType",
        ];
        let stored = FormatSpec::stored(&self.column_format_spec, BitmapType::default()).ok()?;
        let [stored, default] = [stored, FormatSpec::default()].map(|it| serde_json::json!(it));
        let own = KEYS.into_iter().filter(|&key| stored[key] != default[key]);
        let own: Value = own.map(|key| (key, stored[key].clone())).collect();
        Some(own).filter(|it| it.as_object().is_some_and(|keys| !keys.is_empty()))
    }
}

impl FormatSpec {
    /// A dimension's own `columnFormatSpec`, over `autoColumnFormatSpec`, over the rest of `index`.
    pub(super) fn resolve(index: &IndexSpec, own: Option<&Value>) -> Result<Self> {
        let inherited = Self {
            object_storage_compression: index.json_compression.unwrap_or_default(),
            string_dictionary_encoding: index.string_dictionary_encoding,
            dictionary_encoded_column_compression: index.dimension_compression,
            long_column_encoding: index.long_encoding,
            long_column_compression: index.metric_compression,
            double_column_compression: index.metric_compression,
            bitmap_encoding: index.bitmap,
            ..Self::default()
        };
        inherited
            .overlay(index.auto_column_format_spec.as_ref())
            .map_err(|error| error.at("`autoColumnFormatSpec`"))?
            .overlay(own)
            .map_err(|error| error.at("`columnFormatSpec`"))
    }

    /// What a segment states. Settings from a newer Druid are passed over.
    pub(super) fn stored(stated: &Value, bitmap: BitmapType) -> Result<Self> {
        let mut settings = stated.as_object().cloned().unwrap_or_default();
        settings.retain(|_, value| !value.is_null());
        settings
            .entry("bitmapEncoding")
            .or_insert(serde_json::json!(bitmap));
        Self::deserialize(settings).map_err(|error| {
            Error::unsupported(format!("its `columnFormatSpec` cannot be read: {error}"))
        })
    }

    fn overlay(self, stated: Option<&Value>) -> Result<Self> {
        let stated = match stated {
            None | Some(Value::Null) => return Ok(self),
            Some(Value::Object(stated)) => stated,
            Some(other) => return Err(Error::invalid(format!("{other} is not a JSON object"))),
        };
        let mut settings = serde_json::json!(self);
        for (key, value) in stated.iter().filter(|(_, value)| !value.is_null()) {
            // All bitmaps of a segment are of the kind that its `indexSpec` names.
            let setting = settings.get_mut(key).filter(|_| key != "bitmapEncoding");
            *setting.ok_or_else(|| Error::invalid(format!("there is no setting `{key}`")))? =
                value.clone();
        }
        let spec =
            Self::deserialize(settings).map_err(|error| Error::invalid(error.to_string()))?;
        spec.object_fields_dictionary_encoding.validate()?;
        spec.string_dictionary_encoding.validate()?;
        if spec.dictionary_encoded_column_compression == Compression::None {
            return Err(Error::invalid(
                "`dictionaryEncodedColumnCompression` cannot be `none`; use `uncompressed`",
            ));
        }
        Ok(spec)
    }
}
