//! `/metrics`. Each scrape is built from the latest state, so a stale series simply is not there.

mod devices;
mod handling;
mod service;
#[cfg(test)]
mod tests;

use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeLabelSet, NoLabelSet, prometheus_text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

use self::devices::DeviceMetrics;
use self::handling::HandlingMetrics;
use self::service::ServiceMetrics;
use super::Sources;
use crate::model::Moment;

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

pub fn scrape(sources: &Sources, text: &mut String) {
    render(DeviceMetrics::new(&sources.plant(), Moment::now()), text);
    render(HandlingMetrics(sources.plant(), sources.journal.handlings()), text);
    render(ServiceMetrics(sources.clone()), text);
}

fn render(collector: impl Collector, text: &mut String) {
    let mut registry = Registry::default();
    registry.register_collector(Box::new(collector));
    // Writing to a string cannot fail.
    _ = prometheus_text::encode(text, &registry);
}

/// Writes one family, unless it has no samples. A name that ends in `_total` is a counter's.
fn family<L: EncodeLabelSet>(
    encoder: &mut DescriptorEncoder,
    name: &str,
    help: &str,
    samples: impl IntoIterator<Item = (L, f64)>,
) -> fmt::Result {
    let mut samples = samples.into_iter().peekable();
    if samples.peek().is_none() {
        return Ok(());
    }
    let counter = name.strip_suffix("_total");
    let kind = if counter.is_some() { MetricType::Counter } else { MetricType::Gauge };
    let mut metric = encoder.encode_descriptor(counter.unwrap_or(name), help, None, kind)?;
    samples.try_for_each(|(labels, value)| {
        let mut series = metric.encode_family(&labels)?;
        let whole = (value as u64 as f64 == value).then_some(value as u64).filter(|whole| *whole < 1 << 53);
        match (counter, whole) {
            (Some(_), Some(whole)) => series.encode_counter::<NoLabelSet, _, f64>(&whole, None),
            (Some(_), None) => series.encode_counter::<NoLabelSet, _, f64>(&value, None),
            (None, Some(whole)) => series.encode_gauge(&whole),
            (None, None) => series.encode_gauge(&value),
        }
    })
}
