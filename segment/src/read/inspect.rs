//! Builds a [`SegmentReport`].

use std::collections::HashMap;

use super::{ColumnReport, ProjectionReport, SectionReport, Segment, SegmentReport};
use crate::column::{Description, StoredColumn};
use crate::{ErrorKind, Result};

pub(super) fn inspect(segment: &Segment) -> Result<SegmentReport> {
    let contents = &segment.contents;
    let sizes = column_sizes(segment);
    let columns = contents
        .columns
        .iter()
        .enumerate()
        .map(|(position, column)| {
            let role = match position {
                0 => "time",
                _ if position <= contents.dimensions.len() => "dimension",
                _ => "metric",
            };
            describe(segment, column, role, sizes[&*column.file])
        });
    Ok(SegmentReport {
        format_version: segment.format_version(),
        interval: contents.interval,
        rows: contents.rows,
        size: contents.size,
        bitmap: contents.bitmap,
        ordering: contents.ordering(),
        columns: columns.collect::<Result<_>>()?,
        projections: projections(segment),
        metadata: contents.metadata.clone(),
    })
}

/// The size of each column by its main file. Its other files add `.…` or `_…` to that name.
fn column_sizes(segment: &Segment) -> HashMap<&str, u64> {
    let columns = segment.contents.columns.iter();
    let mut sizes: HashMap<&str, u64> = columns.map(|column| (&*column.file, 0)).collect();
    for (file, size) in segment
        .contents
        .directory
        .sizes()
        .filter(|(file, _)| !file.ends_with(".drd"))
    {
        let stems = file.rmatch_indices(['.', '_']).map(|(end, _)| &file[..end]);
        if let Some(owner) = [file]
            .into_iter()
            .chain(stems)
            .find(|stem| sizes.contains_key(stem))
        {
            *sizes.entry(owner).or_default() += size;
        }
    }
    sizes
}

/// A column that cannot be read is reported as such: that is when people inspect a segment.
fn describe(
    segment: &Segment,
    column: &StoredColumn,
    role: &'static str,
    size: u64,
) -> Result<ColumnReport> {
    let (
        Description {
            cardinality,
            mut sections,
        },
        problem,
    ) = match segment.open_column(column) {
        Ok(reader) => (reader.describe(), None),
        Err(error) if error.kind() == ErrorKind::Io => return Err(error),
        Err(error) => (Description::default(), Some(error.to_string())),
    };
    let rest = size.saturating_sub(sections.iter().map(|section| section.size).sum());
    if rest > 0 {
        sections.push(SectionReport::new("other", "", rest as usize));
    }
    Ok(ColumnReport {
        name: column.name.clone(),
        role,
        column_type: column.column_type.clone(),
        multi_value: column.is_multi_value(),
        cardinality,
        size,
        sections,
        problem,
    })
}

fn projections(segment: &Segment) -> Vec<ProjectionReport> {
    let listed = segment
        .metadata()
        .and_then(|metadata| metadata["projections"].as_array());
    let reports = listed.into_iter().flatten().map(|projection| {
        let name = projection["schema"]["name"].as_str().unwrap_or_default();
        let prefix = format!("{name}/");
        let files = segment
            .contents
            .directory
            .sizes()
            .filter(|(file, _)| file.starts_with(&prefix));
        ProjectionReport {
            name: name.to_owned(),
            rows: projection["numRows"].as_u64().unwrap_or_default(),
            size: files.map(|(_, size)| size).sum(),
        }
    });
    reports.collect()
}
