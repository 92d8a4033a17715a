//! Chooses each time chunk's buckets before a write, and its shard specs after.

use std::collections::BTreeMap;
use std::sync::Arc;

use ovate_common::{Error, Result};
use ovate_datasource::descriptor::{DataSegment, ShardSpec};
use ovate_datasource::settings::Partitioning;
use ovate_datasource::shard::{ChunkSurvey, ShardRequest, ShardType, Survey};
use ovate_executor::operators::{BuiltSegment, ChunkSample, Placement, Report, WritePlan};
use ovate_segment::Layout;
use ovate_segment::time::Interval;

use crate::context::Context;
use crate::needs::Plugin;

pub(super) struct Sharding {
    pub(super) name: String,
    shard_type: Arc<dyn ShardType>,
    request: ShardRequest,
    partitioning: Partitioning,
}

impl Sharding {
    pub(super) async fn new(
        context: &Context<'_>,
        partitioning: &Partitioning,
        layout: &Layout,
    ) -> Result<Self> {
        let name = partitioning.shard_type.clone();
        let shard_type = Arc::clone(context.plugins.shard_types.get(&name)?);
        context.require(Plugin::ShardType, &name).await?;
        let request = ShardRequest {
            schema: layout.stored_schema(),
            dimensions: layout.dimensions(),
            partition_dimensions: partitioning.dimensions.clone(),
            num_shards: partitioning.num_shards,
            target_rows: partitioning.target_rows,
        };
        let partitioning = partitioning.clone();
        Ok(Self {
            name,
            shard_type,
            request,
            partitioning,
        })
    }

    /// The columns to sample, if the input must be surveyed first.
    pub(super) fn survey(&self) -> Result<Option<Vec<String>>> {
        if self.partitioning.partition_map.is_some() {
            return Ok(None);
        }
        Ok(match self.shard_type.survey(&self.request)? {
            Survey::Nothing => None,
            Survey::RowCount => Some(Vec::new()),
            Survey::Sample => Some(self.request.partition_dimensions.clone()),
        })
    }

    /// Where nothing else decides a segment's size, its builder cuts it.
    pub(super) fn cut_at(&self) -> Result<Option<usize>> {
        let decided = self.partitioning.partition_map.is_some()
            || self.request.num_shards.is_some()
            || self.survey()?.is_some();
        Ok((!decided).then_some(self.request.target_rows as usize))
    }

    /// `files` is the number of input files, if the input is files.
    pub(super) fn placement(
        &self,
        surveyed: Vec<Report>,
        files: Option<usize>,
    ) -> Result<Placement> {
        if let Some(map) = &self.partitioning.partition_map {
            let files = files.ok_or_else(|| {
                Error::usage("`writer.partitionMap` numbers input files, and a query has none")
            })?;
            let spec = |file: u32| {
                let entry = map.get(&file).ok_or_else(|| {
                    Error::usage(format!("there is none, though {files} files are the input"))
                });
                let spec = entry.and_then(|it| self.shard_type.spec_from_map(&it.clone().into()));
                let spec = spec.and_then(|spec| self.check_mapped(&spec).map(|()| spec));
                let place = format!("`writer.partitionMap`, the entry for file {file}");
                Ok((file, spec.map_err(|error| error.at(place))?))
            };
            return Ok(Placement::ByFile(
                (0..files as u32).map(spec).collect::<Result<_>>()?,
            ));
        }
        let mut samples = BTreeMap::<_, Vec<_>>::new();
        for report in surveyed {
            if let Report::Surveyed(sample) = report {
                samples
                    .entry(sample.chunk.start())
                    .or_default()
                    .push(sample);
            }
        }
        let lay_out = |survey: &ChunkSurvey| self.shard_type.lay_out(&self.request, survey);
        let surveyed = samples
            .into_iter()
            .map(|(start, samples)| Ok((start, lay_out(&ChunkSample::combine(&samples)?)?)));
        Ok(Placement::Buckets {
            surveyed: surveyed.collect::<Result<_>>()?,
            otherwise: lay_out(&ChunkSurvey::default())?,
        })
    }

    /// Brokers prune by a given spec as by one of ours, so its columns must suit as well.
    fn check_mapped(&self, spec: &ShardSpec) -> Result<()> {
        let request = ShardRequest {
            partition_dimensions: self.shard_type.checked_columns(spec),
            ..self.request.clone()
        };
        let fields = request.partition_fields()?;
        if let Some(field) = fields.iter().find(|it| it.data_type().is_floating()) {
            return Err(Error::usage(format!(
                "brokers would prune by `{}`, and miss rows because it holds floats; choose \
                 another column, or leave out `hashPartitionFunction`",
                field.name()
            )));
        }
        if !fields.is_empty() {
            self.shard_type.survey(&request)?;
        }
        Ok(())
    }

    /// Gives each segment its shard spec, and puts them in order.
    pub(super) fn number(
        &self,
        built: Vec<BuiltSegment>,
        plan: &WritePlan,
    ) -> Result<Vec<DataSegment>> {
        let mut chunks = BTreeMap::<Interval, Vec<_>>::new();
        for one in built {
            chunks.entry(one.segment.interval).or_default().push(one);
        }
        let mut segments = Vec::new();
        for (chunk, mut members) in chunks {
            members.sort_by_key(|it| (it.bucket, it.piece));
            let filled: Vec<_> = members.iter().map(|it| it.bucket).collect();
            let specs = match &plan.placement {
                Placement::Buckets {
                    surveyed,
                    otherwise,
                } => {
                    let buckets = surveyed.get(&chunk.start()).unwrap_or(otherwise);
                    self.shard_type.specs(buckets, &filled)
                }
                Placement::Undivided => Vec::new(),
                Placement::ByFile(map) => {
                    members.sort_by_key(|it| map[&it.bucket].partition());
                    let given = members.iter().map(|it| &map[&it.bucket]).zip(0..);
                    let core = members.len() as u32;
                    let spec = |(spec, n): (&ShardSpec, u32)| match self.partitioning.rationalize {
                        true => spec.renumbered(n, core),
                        false => spec.clone(),
                    };
                    given.map(spec).collect()
                }
            };
            if specs.len() != members.len() {
                return Err(Error::failed(format!(
                    "the shard spec type `{}` gave {} specs for {} segments; mend its `specs`",
                    self.name,
                    specs.len(),
                    members.len()
                )));
            }
            let numbered = members.into_iter().zip(specs);
            segments.extend(numbered.map(|(it, shard_spec)| DataSegment {
                shard_spec,
                ..it.segment
            }));
        }
        Ok(segments)
    }
}
