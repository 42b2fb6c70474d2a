//! The controllers' measurements, states, alarms and health.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::DescriptorEncoder;
use strum::VariantArray;

use super::family;
use crate::model::catalogue::Kind;
use crate::model::readiness::Readiness;
use crate::model::service::ServiceDue;
use crate::model::symptom::BREAKER;
use crate::model::{AlarmClass, Moment, Name, Value};
use crate::plant::{Bus, Condition, Device, Plant, View};
use crate::profile::{Form, Point, Profile};

#[derive(Debug)]
pub struct DeviceMetrics {
    site: Name,
    /// Devices that share a profile are side by side, so that its points are sorted out once for all.
    groups: Vec<(Arc<Profile>, Vec<Seen>)>,
}

/// One device as it was at the moment of the scrape.
#[derive(Debug)]
struct Seen {
    /// A busbar has none.
    bus: Option<Arc<Bus>>,
    device: Arc<Device>,
    view: View,
}

/// For each group of devices, some of its profile's points.
type PointSelection = Vec<Vec<usize>>;

impl Seen {
    fn label(&self) -> (&'static str, &str) {
        ("device", &self.device.config.name)
    }
}

impl DeviceMetrics {
    pub fn new(plant: &Plant, at: Moment) -> Self {
        let mut groups: Vec<(Arc<Profile>, Vec<Seen>)> = Vec::new();
        let polled =
            plant.buses.iter().flat_map(|bus| bus.devices.iter().map(move |device| (Some(bus), device)));
        for (bus, device) in polled.chain(plant.busbars.iter().map(|busbar| (None, busbar))) {
            let seen = Seen { bus: bus.cloned(), device: device.clone(), view: device.view(at) };
            match groups.iter_mut().find(|(profile, _)| Arc::ptr_eq(profile, &device.config.profile)) {
                Some((_, members)) => members.push(seen),
                None => groups.push((device.config.profile.clone(), vec![seen])),
            }
        }
        Self { site: plant.site.clone(), groups }
    }

    fn all(&self) -> impl Iterator<Item = &Seen> {
        self.groups.iter().flat_map(|(_, members)| members)
    }

    fn select(&self, wanted: impl Fn(&Point) -> bool) -> PointSelection {
        let indices = |profile: &Profile| {
            (0..profile.points.len()).filter(|index| wanted(&profile.points[*index])).collect()
        };
        self.groups.iter().map(|(profile, _)| indices(profile)).collect()
    }

    /// Each selected point and its index, for every device that has it.
    fn selected<'a>(
        &'a self,
        selection: &'a PointSelection,
    ) -> impl Iterator<Item = (&'a Seen, &'a Point, usize)> {
        self.groups.iter().zip(selection).flat_map(|((profile, members), indices)| {
            members.iter().flat_map(move |seen| {
                indices.iter().map(move |index| (seen, &profile.points[*index], *index))
            })
        })
    }

    fn readings<'a>(
        &'a self,
        selection: &'a PointSelection,
    ) -> impl Iterator<Item = (&'a Seen, &'a Point, Value)> {
        self.selected(selection)
            .filter_map(|(seen, point, index)| Some((seen, point, seen.view.reading(index)?.0)))
    }

    fn numbers(&self, encoder: &mut DescriptorEncoder) -> fmt::Result {
        let mut families: BTreeMap<&str, (&str, PointSelection)> = BTreeMap::new();
        for (group, (profile, _)) in self.groups.iter().enumerate() {
            for (index, point) in profile.points.values().enumerate() {
                let Some(family) = point.measurement.series.as_ref().map(|series| &series.family) else {
                    continue;
                };
                let empty = || (family.help.as_str(), vec![Vec::new(); self.groups.len()]);
                families.entry(&family.name).or_insert_with(empty).1[group].push(index);
            }
        }
        families.iter().try_for_each(|(name, (help, selection))| {
            let samples = self.selected(selection).filter_map(|(seen, point, index)| {
                let labels = point.measurement.series.as_ref()?.labels.as_slice();
                Some((([seen.label()], labels), point.in_base_unit(seen.view.total(index)?)))
            });
            family(encoder, name, help, samples)
        })
    }

    fn others(&self, encoder: &mut DescriptorEncoder) -> fmt::Result {
        let mut by_point = |name,
                            help,
                            wanted: &dyn Fn(&Point) -> bool,
                            number: &dyn Fn(&View, &Point, Value) -> Option<f64>| {
            let selection = self.select(wanted);
            let samples = self.readings(&selection).filter_map(|(seen, point, value)| {
                Some(([seen.label(), ("point", &**point.key())], number(&seen.view, point, value)?))
            });
            family(encoder, name, help, samples)
        };
        by_point(
            "sgd_flag",
            "An input, output or other flag: 1 if set.",
            &|point| point.measurement.kind == Kind::Flag,
            &|_, _, value| (value != Value::Null).then(|| f64::from(value == Value::Flag(true))),
        )?;
        by_point(
            "sgd_state_code",
            "The code of a state, as its register holds it.",
            &|point| matches!(point.form, Form::State { .. }),
            &|view, point, _| Some(point.code(view.words(point.span)?[0]).into()),
        )?;
        let is_clock = |point: &Point| matches!(point.form, Form::Clock);
        by_point(
            "sgd_clock_seconds",
            "A controller's local time, counted from 1970 as if it were UTC.",
            &is_clock,
            &|_, _, value| {
                format!("{value}Z").parse::<jiff::Timestamp>().ok().map(|time| time.as_second() as f64)
            },
        )?;

        for (name, help, label, kind) in [
            ("sgd_state", "1 for the state that a point is in.", "state", Kind::State),
            ("sgd_info", "1, with a version, a serial number or other text as a label.", "value", Kind::Text),
        ] {
            let selection = self.select(|point| point.measurement.kind == kind && !is_clock(point));
            let samples = self.readings(&selection).filter_map(|(seen, point, value)| match value {
                Value::Text(text) => {
                    Some((([seen.label(), ("point", &**point.key())], [(label, text.to_string())]), 1.0))
                }
                _ => None,
            });
            family(encoder, name, help, samples)?;
        }
        Ok(())
    }

    fn alarms(&self, encoder: &mut DescriptorEncoder) -> fmt::Result {
        let class_label = |class: AlarmClass| ("class", <&str>::from(class));
        let active = self.all().flat_map(|seen| {
            let alarms = seen.view.alarm_state.active();
            alarms.map(|(alarm, _)| {
                (([seen.label(), class_label(alarm.class)], [("alarm", alarm.id.to_string())]), 1.0)
            })
        });
        family(encoder, "sgd_alarm_active", "1 while an alarm is active.", active)?;

        let unacknowledged = self.all().flat_map(|seen| {
            seen.view.alarm_state.unacknowledged().into_iter().map(|(alarm, _)| {
                (([seen.label(), class_label(alarm.class)], [("alarm", alarm.id.to_string())]), 1.0)
            })
        });
        let help = "1 for an alarm that has gone while its class is still self-locked.";
        family(encoder, "sgd_alarm_unacknowledged", help, unacknowledged)?;

        let faults = self.all().flat_map(|seen| {
            let codes = seen.view.alarm_state.fault_codes.iter();
            codes.filter_map(|code| {
                Some((([seen.label()], [("spn", code.spn), ("fmi", code.fmi?.into())]), 1.0))
            })
        });
        family(encoder, "sgd_alarm_fault_code", "1 while an ECU on J1939 lists a fault.", faults)?;
        let mut by_class = |name, help, number: fn(&View, AlarmClass) -> Option<f64>| {
            let classes = self
                .all()
                .flat_map(|seen| seen.device.config.alarm_classes().map(move |class| (seen, class)));
            let samples = classes.filter_map(|(seen, class)| {
                Some(([seen.label(), class_label(class)], number(&seen.view, class)?))
            });
            family(encoder, name, help, samples)
        };
        // Of a device that has never answered, nothing is known.
        by_class("sgd_alarm_class_active", "1 while any alarm of a class is active.", |view, class| {
            view.alarm_state.seen.then(|| view.active_classes.contains(class).into())
        })?;
        by_class("sgd_alarm_class_latched", "1 while a class's self-locked bit is set.", |view, class| {
            view.alarm_state.seen.then(|| view.alarm_state.latched.contains(&class).into())
        })?;
        by_class(
            "sgd_alarm_raised_total",
            "Alarms raised, however briefly, since the journal began.",
            |view, class| Some(view.alarm_state.raised.get(&class).map_or(0.0, |count| *count as f64)),
        )
    }

    fn health(&self, encoder: &mut DescriptorEncoder) -> fmt::Result {
        let up = self.all().map(|seen| ([seen.label()], seen.view.online.into()));
        family(encoder, "sgd_device_up", "1 while a device answers.", up)?;

        let conditions = self.all().flat_map(|seen| {
            let present = Condition::of(&seen.view);
            let sample = move |each: &Condition| {
                ([seen.label(), ("condition", each.into())], (*each == present).into())
            };
            Condition::VARIANTS.iter().map(sample)
        });
        family(
            encoder,
            "sgd_device_condition",
            "1 for the condition that a device is in, and 0 for the others.",
            conditions,
        )?;

        let sets = self.all().filter_map(|seen| Some((seen, seen.view.readiness?)));
        let readiness = sets.flat_map(|(seen, present)| {
            let sample = move |each: &Readiness| {
                ([seen.label(), ("readiness", each.into())], (*each == present).into())
            };
            Readiness::VARIANTS.iter().map(sample)
        });
        family(
            encoder,
            "sgd_readiness",
            "1 for a set's readiness to start, and 0 for the others.",
            readiness,
        )?;

        let left = |seconds: fn(&ServiceDue) -> Option<f64>| {
            self.all().flat_map(move |seen| {
                let jobs = seen.view.services.iter();
                jobs.filter_map(move |job| Some(([seen.label(), ("service", &*job.name)], seconds(job)?)))
            })
        };
        let help = "Running time until a service is due, which is negative once it is overdue.";
        family(
            encoder,
            "sgd_service_run_time_left_seconds",
            help,
            left(|job| Some(job.hours_left? * 3600.0)),
        )?;
        let help = "Calendar time until a service is due, in whole days.";
        family(
            encoder,
            "sgd_service_calendar_left_seconds",
            help,
            left(|job| Some(f64::from(job.days_left?) * 86_400.0)),
        )?;

        let outages = self.all().map(|seen| ([seen.label()], seen.view.alarm_state.outages as f64));
        let help = "Times that a device has gone offline or stalled, since the journal began.";
        family(encoder, "sgd_device_outages_total", help, outages)?;

        let with_breaker = self.all().filter(|seen| seen.view.alarm_state.states.contains_key(BREAKER));
        let openings = with_breaker.map(|seen| ([seen.label()], seen.view.alarm_state.openings as f64));
        let help = "Times that a set's breaker was seen to open, since the journal began.";
        family(encoder, "sgd_breaker_openings_total", help, openings)?;

        let doubts = self.all().flat_map(|seen| {
            seen.view
                .doubts
                .by_reason()
                .map(|(reason, count)| ([seen.label(), ("reason", reason)], count as f64))
        });
        family(
            encoder,
            "sgd_device_doubts_total",
            "Replies that were read again before they were believed.",
            doubts,
        )?;

        let info = self.all().map(|seen| {
            let config = &seen.device.config;
            let labels = [
                seen.label(),
                ("site", &self.site),
                ("model", &config.profile.model),
                ("kind", config.profile.kind.into()),
                ("link", seen.bus.as_ref().map_or("", |bus| &bus.config.name)),
            ];
            ((labels, [("address", config.address)]), 1.0)
        });
        family(encoder, "sgd_device_info", "1, with a device's site, model, kind, link and address.", info)?;

        let successes =
            self.all().filter_map(|seen| Some(([seen.label()], seen.view.last_success?.time.seconds())));
        family(
            encoder,
            "sgd_device_last_success_timestamp_seconds",
            "When a device last answered.",
            successes,
        )?;

        let ages = self.all().flat_map(|seen| {
            let profile = seen.view.profile();
            let tiers =
                [("summary", profile.summary.as_slice()), ("core", &profile.core), ("rest", &profile.atoms)];
            tiers.into_iter().filter_map(|(tier, spans)| {
                Some(([seen.label(), ("tier", tier)], seen.view.oldest(spans)?.as_millis() as f64 / 1000.0))
            })
        });
        family(encoder, "sgd_device_data_age_seconds", "The age of the oldest value on show in a tier.", ages)
    }
}

impl Collector for DeviceMetrics {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        self.numbers(&mut encoder)?;
        self.others(&mut encoder)?;
        self.alarms(&mut encoder)?;
        self.health(&mut encoder)
    }
}
