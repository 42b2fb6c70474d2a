//! The service's own metrics: its links, its broker, its notifications, its servers and its disk.

use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet};
use prometheus_client::metrics::MetricType;
use strum::VariantArray;

use super::family;
use crate::model::forecast::Tier;
use crate::model::{Moment, Severity};
use crate::plant::{DURATION_BUCKETS, LinkHealth, Plant};
use crate::sink::{LimitCause, ServerHealth, Sources, TargetHealth, dropped_log_lines};
use crate::store::DiskHealth;

#[derive(Debug)]
pub struct ServiceMetrics(pub Sources);

type LinkMetric = (&'static str, &'static str, fn(&LinkHealth) -> Option<f64>);

const LINK_METRICS: [LinkMetric; 7] = [
    ("sgd_link_requests_total", "Modbus requests made.", |link| link.forecast.map(|_| link.requests as f64)),
    ("sgd_link_frames_total", "CAN frames heard from the configured gateways.", |link| {
        link.forecast.is_none().then_some(link.frames as f64)
    }),
    ("sgd_link_busy_seconds_total", "Time spent on requests.", |link| {
        link.forecast.map(|_| link.busy.as_secs_f64())
    }),
    ("sgd_link_utilisation_ratio", "The share of the last ten seconds spent on requests.", |link| {
        link.forecast.map(|_| link.utilisation)
    }),
    (
        "sgd_link_overloaded",
        "1 while the wire has no room to read every alarm summary each poll_interval.",
        |link| Some(link.forecast?.overloaded.into()),
    ),
    (
        "sgd_link_late_polls_total",
        "Polls skipped, or answered more than a fifth of their period late.",
        |link| Some(link.forecast?.late_polls as f64),
    ),
    (
        "sgd_link_alarm_delay_seconds",
        "The longest an alarm waits to be read, from measured intervals.",
        |link| Some(link.forecast?.measured_alarm_delay?.as_secs_f64()),
    ),
];

type TargetMetric = (&'static str, &'static str, fn(&TargetHealth) -> u64);

const TARGET_METRICS: [TargetMetric; 5] = [
    ("sgd_notify_up", "1 unless the last attempt to notify a target failed.", |target| {
        target.error.is_none().into()
    }),
    ("sgd_notify_waiting", "Events that a target has yet to be told of.", |target| target.waiting),
    ("sgd_notify_messages_total", "Messages that a target took.", |target| target.sent),
    ("sgd_notify_failures_total", "Failed attempts to notify a target.", |target| target.failures),
    (
        "sgd_notify_skipped_total",
        "Messages that a target took only in plain form, or a recipient never.",
        |target| target.skipped,
    ),
];

type ServerMetric = (&'static str, &'static str, fn(&ServerHealth) -> Option<u64>);

const SERVER_METRICS: [ServerMetric; 5] = [
    ("sgd_server_up", "1 while a port of the Modbus server or the SNMP agent is open.", |server| {
        Some(server.error.is_none().into())
    }),
    ("sgd_server_clients", "Open connections.", |server| Some(server.clients? as u64)),
    ("sgd_server_requests_total", "Requests answered.", |server| Some(server.requests)),
    ("sgd_server_exceptions_total", "Requests answered with an exception or an error.", |server| {
        Some(server.exceptions)
    }),
    ("sgd_server_rejected_total", "Connections and packets that were malformed or not allowed.", |server| {
        Some(server.rejected)
    }),
];

impl Collector for ServiceMetrics {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let Self(sources) = self;
        let plant = sources.plant();
        let build = [("site", &*plant.site), ("version", env!("CARGO_PKG_VERSION"))];
        family(&mut encoder, "sgd_build_info", "1, with the site and the version of sgd.", [(build, 1.0)])?;
        let page = plant.public_url.iter().map(|url| ([("url", url.trim_end_matches('/'))], 1.0));
        family(
            &mut encoder,
            "sgd_page_info",
            "1, with the address at which people reach the status page.",
            page,
        )?;
        let help = "Log lines given up because the log was not being read.";
        single(&mut encoder, "sgd_log_dropped_lines_total", help, dropped_log_lines())?;
        links(&mut encoder, &plant)?;
        fallbacks(&mut encoder, &plant)?;
        link_faults(&mut encoder, &plant)?;
        targets(&mut encoder, &sources.targets())?;
        servers(&mut encoder, &sources.servers())?;
        disk(&mut encoder, "journal", "Events", "the broker", &sources.journal.health())?;
        disk(&mut encoder, "backlog", "Messages of values", "the broker", &sources.backlog.health())?;
        if let Some(history) = sources.history.health() {
            disk(&mut encoder, "history", "Rows", "the disk", &history)?;
        }
        let Some(mqtt) = sources.mqtt.lock().clone() else { return Ok(()) };
        single(
            &mut encoder,
            "sgd_mqtt_connected",
            "1 while publishing to the broker.",
            mqtt.connected.into(),
        )?;
        single(
            &mut encoder,
            "sgd_mqtt_connections_total",
            "Connections made to the broker.",
            mqtt.connections,
        )?;
        single(&mut encoder, "sgd_mqtt_messages_total", "Messages published.", mqtt.messages)?;
        let help = "Messages left out because the broker would not take them.";
        single(&mut encoder, "sgd_mqtt_withheld_total", help, mqtt.withheld)?;
        let limits = LimitCause::VARIANTS.iter().map(|cause| {
            let found = mqtt.limits.iter().any(|limit| limit.cause == *cause);
            ([("cause", <&str>::from(cause))], f64::from(found))
        });
        family(&mut encoder, "sgd_mqtt_limited", "1 while a limit of the broker is worked around.", limits)?;
        single(
            &mut encoder,
            "sgd_mqtt_ignored_commands_total",
            "Sparkplug commands ignored.",
            mqtt.ignored_commands,
        )
    }
}

fn link_faults(encoder: &mut DescriptorEncoder, plant: &Plant) -> fmt::Result {
    let now = Moment::now();
    let healthy = plant.buses.iter().map(|bus| {
        let is_healthy = bus.faults(now).iter().all(|fault| fault.severity == Severity::Notice);
        ([("link", &*bus.config.name)], f64::from(is_healthy))
    });
    let help =
        "1 unless a device of the link is offline or stalled, or errors were frequent in the last minute.";
    family(encoder, "sgd_link_healthy", help, healthy)
}

fn targets(encoder: &mut DescriptorEncoder, targets: &[TargetHealth]) -> fmt::Result {
    TARGET_METRICS.into_iter().try_for_each(|(name, help, number)| {
        let samples = targets
            .iter()
            .map(|target| ([("target", &*target.name), ("format", &*target.format)], number(target) as f64));
        family(encoder, name, help, samples)
    })
}

fn servers(encoder: &mut DescriptorEncoder, servers: &[ServerHealth]) -> fmt::Result {
    SERVER_METRICS.into_iter().try_for_each(|(name, help, number)| {
        let samples = servers.iter().filter_map(|server| {
            Some(([("protocol", &*server.protocol), ("listen", &*server.listen)], number(server)? as f64))
        });
        family(encoder, name, help, samples)
    })
}

fn single(encoder: &mut DescriptorEncoder, name: &str, help: &str, value: u64) -> fmt::Result {
    family(encoder, name, help, [([("", ""); 0], value as f64)])
}

fn disk(
    encoder: &mut DescriptorEncoder,
    store: &str,
    things: &str,
    taker: &str,
    health: &DiskHealth,
) -> fmt::Result {
    [
        (
            "writable",
            format!("1 unless the last write to the {store} failed."),
            health.problem.is_none().into(),
        ),
        ("size_bytes", format!("The size of the {store} on disk."), health.bytes),
        ("waiting", format!("{things} that {taker} has yet to get."), health.waiting),
        ("dropped_total", format!("{things} given up for lack of room."), health.dropped),
        ("write_errors_total", format!("Failed writes to the {store}."), health.write_errors),
        ("corrupt_files_total", format!("Times that a corrupt {store} was set aside."), health.set_aside),
        ("salvaging", format!("1 while a corrupt {store} is being salvaged."), health.salvaging.into()),
        (
            "losses_total",
            format!("Events that told of damage to the {store} or of lost data."),
            health.losses.told(),
        ),
    ]
    .into_iter()
    .try_for_each(|(name, help, value)| single(encoder, &format!("sgd_{store}_{name}"), &help, value))
}

fn fallbacks(encoder: &mut DescriptorEncoder, plant: &Plant) -> fmt::Result {
    let buses = || plant.buses.iter().filter(|bus| bus.config.fallback.is_some());
    let counts = |count: fn(&LinkHealth) -> usize| {
        buses().map(move |bus| ([("link", bus.config.name.as_str())], count(&bus.health.lock()) as f64))
    };
    let help = "Devices that are read by the bus's fallback.";
    family(encoder, "sgd_link_fallback_devices", help, counts(|link| link.on_fallback))?;
    let help = "Devices that do not answer on the bus's fallback when it is tried.";
    family(encoder, "sgd_link_fallback_unanswered_devices", help, counts(|link| link.without_fallback))
}

fn links(encoder: &mut DescriptorEncoder, plant: &Plant) -> fmt::Result {
    let links: Vec<_> = plant
        .buses
        .iter()
        .map(|bus| (("link", bus.config.name.as_str()), bus.health.lock().clone()))
        .collect();
    for (name, help, number) in LINK_METRICS {
        family(
            encoder,
            name,
            help,
            links.iter().filter_map(|(label, health)| Some(([*label], number(health)?))),
        )?;
    }
    let errors = links.iter().flat_map(|(label, health)| {
        health.errors().map(|(cause, count)| ([*label, ("cause", cause)], count as f64))
    });
    family(encoder, "sgd_link_errors_total", "Failed requests and unusable frames, by cause.", errors)?;

    let polled = || links.iter().filter_map(|(label, health)| Some((*label, health, health.forecast?)));
    let periods = polled().flat_map(|(label, _, forecast)| {
        let tiers = Tier::VARIANTS.iter().zip(forecast.periods).filter(|(_, period)| !period.is_zero());
        tiers.map(move |(tier, period)| ([label, ("tier", tier.into())], period.as_secs_f64()))
    });
    family(encoder, "sgd_link_planned_period_seconds", "How often the plan reads a tier.", periods)?;

    if polled().next().is_none() {
        return Ok(());
    }
    let name = "sgd_link_request_duration_seconds";
    let mut histogram =
        encoder.encode_descriptor(name, "How long requests take.", None, MetricType::Histogram)?;
    polled().try_for_each(|(label, health, _)| {
        let buckets: [_; DURATION_BUCKETS.len()] =
            std::array::from_fn(|index| (DURATION_BUCKETS[index], health.durations[index]));
        histogram.encode_family(&[label])?.encode_histogram::<NoLabelSet>(
            health.busy.as_secs_f64(),
            health.requests,
            &buckets,
            None,
        )
    })
}
