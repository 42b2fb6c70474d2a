//! The whole of `/metrics` for each model, from words laid out from its manual.

use super::*;
use crate::config::{BusConfig, DeviceConfig};
use crate::model::Block;
use crate::plant::{Bus, Plant};
use crate::profile::built_in;
use crate::source::BusContext;
use crate::source::can::read_log;
use crate::source::dump::Dump;
use crate::testing::fixture;

const LIFETIME: std::time::Duration = std::time::Duration::from_secs(3600);

fn context(name: &str, model: &str) -> BusContext {
    let mut config = BusConfig::new("dump:fixture".parse().unwrap(), None);
    let profile = built_in(model).unwrap();
    let address = (*profile.addresses.start()).into();
    config.devices.push(DeviceConfig::new(name.into(), profile, address, &config.link).unwrap());
    // As `sgd read` has it: a single round of CAN frames is taken as it is.
    config.devices[0].check_replies = false;
    BusContext::detached(Bus::new(config))
}

/// Without the two families that depend on when the test runs.
fn metrics(context: &BusContext, at: Moment) -> String {
    let mut text = String::new();
    render(
        DeviceMetrics::new(
            &Plant { site: "yard".into(), buses: vec![context.bus.clone()], ..Plant::default() },
            at,
        ),
        &mut text,
    );
    text.split_inclusive('\n')
        .filter(|line| !line.contains("_last_success_") && !line.contains("_data_age_"))
        .collect()
}

#[test]
fn each_model_gives_its_golden_metrics() {
    for model in ["hpm6", "hgm9420", "hmc6"] {
        let context = context("dg1", model);
        Dump::load(&fixture(&format!("manual/{model}.toml"))).unwrap().feed(&context, LIFETIME);
        insta::assert_snapshot!(model, metrics(&context, Moment::now()));
    }
    let context = context("dg1", "hgm8110");
    let (end, _) = read_log(&context, &fixture("manual/hgm8100.log")).unwrap();
    insta::assert_snapshot!("hgm8110", metrics(&context, end));
}

#[test]
fn values_are_in_base_units_and_a_name_stays_inside_its_label() {
    let context = context("a\"b\\", "hpm6");
    let device = &context.bus.devices[0];
    for (start, words) in
        [(272, &[0xFE61, 0xFFFF][..]), (308, &[0xE240, 1]), (312, &[10, 0]), (420, &[32766, 0, 455])]
    {
        device.ingest(Block { start, words }, Moment::now(), LIFETIME);
    }
    let text = metrics(&context, Moment::now());
    for line in [
        r#"sgd_active_power_watts{device="a\"b\\",source="gen"} -41500.0"#,
        r#"sgd_engine_run_time_seconds_total{device="a\"b\\"} 44444160"#,
        r#"sgd_active_energy_joules_total{device="a\"b\\",source="gen"} 3600000"#,
        r#"sgd_engine_oil_pressure_pascals{device="a\"b\\"} 455000"#,
        r#"sgd_alarm_raised_total{device="a\"b\\",class="trip"} 0"#,
    ] {
        assert!(text.lines().any(|found| found == line), "{line} is not in\n{text}");
    }
    assert!(!text.contains("coolant_temperature"), "a no-data code has no series");

    device.lose("gone", Moment::now());
    let text = metrics(&context, Moment::now());
    assert!(text.contains(r#"sgd_device_up{device="a\"b\\"} 0"#) && !text.contains("watts"), "{text}");
}

#[test]
fn no_profile_can_take_the_name_of_one_of_our_own_metrics() {
    let sources = [include_str!("devices.rs"), include_str!("service.rs")].concat();
    let names = sources.split('"').filter(|text| text.starts_with("sgd_") && !text.contains(['{', ' ']));
    let names = Vec::from_iter(names);
    assert!(names.len() > 30);
    for name in names {
        assert!(crate::model::catalogue::is_reserved(name), "{name}");
    }
}
