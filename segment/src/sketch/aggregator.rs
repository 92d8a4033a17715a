//! The sketches as entries of `metricsSpec`: their names, settings and combining forms.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray};
use serde_json::{Value, json};

use super::kll::{self, KllDoubles, KllFloats};
use super::{
    ApproximateHistogram, FixedHistogram, Hll, HyperUnique, Quantiles, Theta, Tuple, Variance,
};
use super::{
    Hashing, Kind, Outliers, Precision, RawForm, Sketch, SketchGroups, json_number, read_input,
};
use crate::java::parse_double;
use crate::{
    Accumulator, Aggregator, AggregatorSpec, ColumnType, Error, Extensions, InputRows, Result,
};

const DEFAULT_MAX_STREAM_LENGTH: usize = 1_000_000_000;
const DEFAULT_FIXED_BUCKETS: usize = 10;

/// Each kind's aggregators: those that build it, and those that merge it.
const NAMES: [(Kind, &[&str], &[&str]); 10] = [
    (Kind::HyperUnique, &["hyperUnique"], &[]),
    (
        Kind::Theta,
        &["thetaSketch", "thetaSketchBuild", "sketchBuild"],
        &["thetaSketchMerge", "sketchMerge"],
    ),
    (
        Kind::Hll,
        &["HLLSketchBuild"],
        &["HLLSketchMerge", "HLLSketch"],
    ),
    (Kind::Tuple, &["arrayOfDoublesSketch"], &[]),
    (
        Kind::Quantiles,
        &["quantilesDoublesSketch"],
        &["quantilesDoublesSketchMerge"],
    ),
    (
        Kind::KllDoubles,
        &["KllDoublesSketch"],
        &["KllDoublesSketchMerge"],
    ),
    (
        Kind::KllFloats,
        &["KllFloatsSketch"],
        &["KllFloatsSketchMerge"],
    ),
    (Kind::Variance, &["variance"], &["varianceFold"]),
    (
        Kind::ApproximateHistogram,
        &["approxHistogram"],
        &["approxHistogramFold"],
    ),
    (Kind::FixedHistogram, &["fixedBucketsHistogram"], &[]),
];

/// Adds every sketch's aggregators and complex types.
pub(crate) fn register(extensions: &mut Extensions) {
    for (kind, building, merging) in NAMES {
        for (names, merges) in [(building, false), (merging, true)] {
            for name in names {
                extensions.register_aggregator(*name, SketchAggregator { kind, merges });
            }
        }
        for name in kind.names() {
            extensions.register_complex_type(*name, kind);
        }
    }
}

struct SketchAggregator {
    kind: Kind,
    /// Whether text is a sketch in base64, and not a key to count.
    merges: bool,
}

/// What a metric's settings come to.
struct Plan {
    groups: Box<dyn SketchGroups>,
    form: RawForm,
    /// With its keys in the order that Druid writes them.
    combining: Value,
}

impl SketchAggregator {
    fn plan(&self, spec: &AggregatorSpec) -> Result<Plan> {
        let settings = Settings(spec);
        match self.kind {
            Kind::HyperUnique => settings.hyper_unique(),
            Kind::Theta => settings.theta(self.merges),
            Kind::Hll => settings.hll(self.merges),
            Kind::Tuple => settings.tuple(),
            Kind::Quantiles => settings.quantiles(Quantiles::new, Quantiles::DEFAULT_K),
            Kind::KllDoubles => settings.quantiles(KllDoubles::new, kll::DEFAULT_K),
            Kind::KllFloats => settings.quantiles(KllFloats::new, kll::DEFAULT_K),
            Kind::Variance => settings.variance(),
            Kind::ApproximateHistogram => settings.approximate_histogram(),
            Kind::FixedHistogram => settings.fixed_histogram(),
        }
    }
}

impl Aggregator for SketchAggregator {
    fn stored_type(&self) -> ColumnType {
        self.kind.column_type()
    }

    fn accumulator(&self, spec: &AggregatorSpec) -> Result<Box<dyn Accumulator>> {
        let Plan { groups, form, .. } = self.plan(spec)?;
        let value_columns = match self.kind {
            Kind::Tuple => spec.get("metricColumns")?.unwrap_or_default(),
            _ => Vec::new(),
        };
        Ok(Box::new(SketchAccumulator {
            kind: self.kind,
            form,
            column: spec.field_name()?.into(),
            value_columns,
            groups,
        }))
    }

    fn combining_spec(&self, spec: &AggregatorSpec) -> Result<Value> {
        Ok(self.plan(spec)?.combining)
    }
}

struct Settings<'a>(&'a AggregatorSpec);

impl Settings<'_> {
    /// Druid takes a number in quotes too, and writes infinities that way.
    fn number(&self, key: &str) -> Result<Option<f64>> {
        let Some(value) = self.0.get::<Value>(key)? else {
            return Ok(None);
        };
        let number = value
            .as_f64()
            .or_else(|| value.as_str().and_then(parse_double));
        number
            .map(Some)
            .ok_or_else(|| Error::invalid(format!("`{key}` must be a number, not {value}")))
    }

    fn size(&self, key: &str, default: usize) -> Result<usize> {
        match self.number(key)? {
            None => Ok(default),
            Some(size) if size >= 1.0 && size.fract() == 0.0 => Ok(size as usize),
            Some(size) => Err(Error::invalid(format!(
                "`{key}` must be a positive whole number, not {size}"
            ))),
        }
    }

    fn flag(&self, key: &str) -> Result<bool> {
        Ok(self.0.get(key)?.unwrap_or(false))
    }

    fn text(&self, key: &str) -> Result<Option<String>> {
        self.0.get(key)
    }

    /// Druid writes some flags only where they differ from their default.
    fn copy_flag(&self, key: &str, default: bool, combining: &mut Value) -> Result<()> {
        if self.0.get(key)? == Some(!default) {
            combining[key] = json!(!default);
        }
        Ok(())
    }

    fn hyper_unique(&self) -> Result<Plan> {
        let name = self.0.name();
        Ok(Plan {
            groups: HyperUnique::default().into_groups(),
            form: keys_unless(self.flag("isInputHyperUnique")?, Hashing::Text),
            combining: json!({
                "type": "hyperUnique", "name": name, "fieldName": name,
                "isInputHyperUnique": false, "round": self.flag("round")?,
            }),
        })
    }

    fn theta(&self, merges: bool) -> Result<Plan> {
        let (name, size) = (self.0.name(), self.size("size", Theta::DEFAULT_SIZE)?);
        let mut combining =
            json!({"type": "thetaSketch", "name": name, "fieldName": name, "size": size});
        self.copy_flag("shouldFinalize", true, &mut combining)?;
        if let Some(deviations) = self.0.get::<u8>("errorBoundsStdDev")? {
            combining["errorBoundsStdDev"] = deviations.into();
        }
        Ok(Plan {
            groups: Theta::new(size)?.into_groups(),
            form: keys_unless(merges || self.flag("isInputThetaSketch")?, Hashing::Utf8),
            combining,
        })
    }

    fn hll(&self, merges: bool) -> Result<Plan> {
        let (name, lg_k) = (self.0.name(), self.size("lgK", Hll::DEFAULT_LG_K)?);
        let target = self
            .text("tgtHllType")?
            .unwrap_or(Hll::DEFAULT_TARGET.into());
        let mut combining = json!({
            "type": "HLLSketchMerge", "name": name, "fieldName": name, "lgK": lg_k, "tgtHllType": target,
        });
        let hashing = match self
            .text("stringEncoding")?
            .map(|text| text.to_lowercase())
            .as_deref()
        {
            None | Some("utf16le") => Hashing::Utf16,
            Some("utf8") => {
                combining["stringEncoding"] = "utf8".into();
                Hashing::Utf8
            }
            Some(other) => {
                return Err(Error::invalid(format!(
                    "`stringEncoding` must be utf16le or utf8, not `{other}`"
                )));
            }
        };
        self.copy_flag("shouldFinalize", true, &mut combining)?;
        self.copy_flag("round", false, &mut combining)?;
        Ok(Plan {
            groups: Hll::new(lg_k, &target)?.into_groups(),
            form: keys_unless(merges, hashing),
            combining,
        })
    }

    fn tuple(&self) -> Result<Plan> {
        let name = self.0.name();
        let nominal_entries = self.size("nominalEntries", Tuple::DEFAULT_NOMINAL_ENTRIES)?;
        let columns = self
            .0
            .get::<Vec<String>>("metricColumns")?
            .map(|names| names.len());
        let width = self.size("numberOfValues", columns.unwrap_or(1))?;
        if let Some(columns) = columns.filter(|&columns| columns != width) {
            return Err(Error::invalid(format!(
                "`numberOfValues` is {width}, and `metricColumns` lists {columns}; they must agree"
            )));
        }
        Ok(Plan {
            groups: Tuple::new(nominal_entries, width)?.into_groups(),
            form: keys_unless(columns.is_none(), Hashing::Text),
            combining: json!({
                "type": "arrayOfDoublesSketch", "name": name, "fieldName": name,
                "nominalEntries": nominal_entries, "metricColumns": null, "numberOfValues": width,
            }),
        })
    }

    fn quantiles<S: Sketch>(&self, new: fn(usize) -> Result<S>, default_k: usize) -> Result<Plan> {
        let (name, k) = (self.0.name(), self.size("k", default_k)?);
        let mut combining = json!({
            "type": format!("{}Merge", S::KIND.name()), "name": name, "k": k,
            "maxStreamLength": self.size("maxStreamLength", DEFAULT_MAX_STREAM_LENGTH)?,
        });
        if S::KIND == Kind::Quantiles {
            self.copy_flag("shouldFinalize", true, &mut combining)?;
        }
        combining["fieldName"] = name.into();
        Ok(Plan {
            groups: new(k)?.into_groups(),
            form: RawForm::Numbers,
            combining,
        })
    }

    fn variance(&self) -> Result<Plan> {
        let name = self.0.name();
        let precision = match self
            .text("inputType")?
            .map(|text| text.to_lowercase())
            .as_deref()
        {
            None | Some("float" | "variance" | "complex") => Precision::Float,
            Some("double") => Precision::Double,
            Some("long") => Precision::Long,
            Some(other) => {
                return Err(Error::invalid(format!(
                    "`inputType` must be float, double, long or variance, not `{other}`"
                )));
            }
        };
        Ok(Plan {
            groups: Variance::new(precision).into_groups(),
            form: RawForm::Numbers,
            combining: json!({
                "type": "varianceFold", "name": name, "fieldName": name,
                "estimator": self.text("estimator")?, "inputType": "variance",
            }),
        })
    }

    fn approximate_histogram(&self) -> Result<Plan> {
        let name = self.0.name();
        let resolution = self.size("resolution", ApproximateHistogram::DEFAULT_RESOLUTION)?;
        let lower = self.number("lowerLimit")?.unwrap_or(f64::NEG_INFINITY);
        let upper = self.number("upperLimit")?.unwrap_or(f64::INFINITY);
        Ok(Plan {
            groups: ApproximateHistogram::new(resolution, lower as f32, upper as f32)?
                .into_groups(),
            form: RawForm::Numbers,
            combining: json!({
                "type": "approxHistogramFold", "name": name, "fieldName": name, "resolution": resolution,
                "numBuckets": self.size("numBuckets", ApproximateHistogram::DEFAULT_BUCKETS)?,
                "lowerLimit": json_number(lower), "upperLimit": json_number(upper),
            }),
        })
    }

    fn fixed_histogram(&self) -> Result<Plan> {
        let (name, buckets) = (
            self.0.name(),
            self.size("numBuckets", DEFAULT_FIXED_BUCKETS)?,
        );
        let lower = self.number("lowerLimit")?.unwrap_or(0.0);
        let upper = self.number("upperLimit")?.unwrap_or(0.0);
        let outliers: Outliers = self
            .text("outlierHandlingMode")?
            .unwrap_or_default()
            .parse()?;
        Ok(Plan {
            groups: FixedHistogram::new(lower, upper, buckets, outliers)?.into_groups(),
            form: RawForm::Numbers,
            combining: json!({
                "type": "fixedBucketsHistogram", "name": name, "fieldName": name, "numBuckets": buckets,
                "lowerLimit": lower, "upperLimit": upper, "outlierHandlingMode": outliers.name(),
                "finalizeAsBase64Binary": self.flag("finalizeAsBase64Binary")?,
            }),
        })
    }
}

fn keys_unless(stored: bool, hashing: Hashing) -> RawForm {
    if stored {
        RawForm::None
    } else {
        RawForm::Keys(hashing)
    }
}

struct SketchAccumulator {
    kind: Kind,
    form: RawForm,
    column: String,
    /// What an arrayOfDoubles sketch sums for each key.
    value_columns: Vec<String>,
    groups: Box<dyn SketchGroups>,
}

impl Accumulator for SketchAccumulator {
    fn read(&self, rows: &mut InputRows) -> Result<Vec<ArrayRef>> {
        let (field, mut column) = (rows.field(&self.column)?, rows.column(&self.column)?);
        // These see a null as zero where the spec says so. Druid's quantile sketches never do.
        let follows_null_setting = matches!(
            self.kind,
            Kind::Variance | Kind::ApproximateHistogram | Kind::FixedHistogram
        );
        if follows_null_setting && column.data_type().is_numeric() {
            column = Arc::new(rows.doubles(&self.column)?);
        }
        let mut reject =
            |row, reason| rows.reject(row, format!("column `{}`: {reason}", self.column));
        let mut input = read_input(self.kind, self.form, &field, &column, &mut reject)?;
        for (row, bytes) in input[0].as_binary::<i32>().iter().enumerate() {
            if let Some(Err(error)) = bytes.map(|bytes| self.kind.check(bytes)) {
                reject(row, error.to_string());
            }
        }
        for name in &self.value_columns {
            input.push(Arc::new(rows.doubles(name)?));
        }
        Ok(input)
    }

    fn update(&mut self, values: &[ArrayRef], groups: &[u32], group_count: usize) -> Result<()> {
        self.groups.grow(group_count);
        self.groups.add(values, groups)
    }

    fn merge(&mut self, stored: &ArrayRef, groups: &[u32], group_count: usize) -> Result<()> {
        let stored = stored
            .as_binary_opt()
            .ok_or_else(|| Error::invalid("stored sketches must be binary"))?;
        self.groups.grow(group_count);
        self.groups.merge(stored, groups)
    }

    fn finish(mut self: Box<Self>, group_count: usize) -> Result<ArrayRef> {
        self.groups.grow(group_count);
        Ok(Arc::new(self.groups.take(group_count)?))
    }

    fn memory_used(&self) -> usize {
        self.groups.memory_used()
    }
}
