//! A module for Prometheus's `snmp_exporter`.

use std::fmt::Write;

use crate::config::MibRoot;
use crate::model::json;
use crate::sink::snmp::mib::{GROUPS, Group, Object};
use crate::sink::snmp::syntax::Syntax;

/// The objects that name the rows of each table, which become labels. No other text is exported.
const LABELS: [(&str, &str); 4] =
    [("sgdDeviceName", "device"), ("sgdAlarmId", "alarm"), ("sgdAlarmText", "text"), ("sgdPartName", "part")];

pub fn exporter_module(root: &MibRoot) -> String {
    let mut yaml = format!(
        "# Written by `sgd snmp exporter`. It holds no community or user: those go under `auths`.\n\
         modules:\n  sgd:\n    walk:\n      - {}\n    metrics:\n",
        root.0.child(1)
    );
    for group in GROUPS.iter() {
        for object in group.readable().filter(|object| object.syntax != Syntax::Text) {
            metric(group, object, root).iter().for_each(|line| _ = writeln!(yaml, "      {line}"));
        }
    }
    yaml
}

fn label_of(object: &Object) -> Option<&'static str> {
    LABELS.iter().find(|(name, _)| *name == object.name).map(|(_, label)| *label)
}

fn metric(group: &Group, object: &Object, root: &MibRoot) -> Vec<String> {
    let mut help = object.text.clone();
    help.extend(object.unit.map(|unit| format!(", in {unit}")));
    if let Syntax::Named(first, names) = &object.syntax {
        let codes = (*first..).zip(names).map(|(code, name)| format!("{code} {name}"));
        help += &format!(": {}", Vec::from_iter(codes).join(", "));
    }
    // Debian 12's release has no `scale`. Every release can put a number together from the text of another.
    let (kind, decimals) = match object.syntax {
        Syntax::Counter(_) => ("counter", None),
        Syntax::Fixed(decimals @ 1..) => ("DisplayString", Some(decimals)),
        _ => ("gauge", None),
    };
    let mut lines = vec![
        format!("- name: {}", object.name),
        format!("  oid: {}", group.oid_of(object, root)),
        format!("  type: {kind}"),
        format!("  help: {}", json(&help)),
    ];
    if !group.index.is_empty() {
        let indexes = group.index.iter().map(|name| format!("{{labelname: {name}, type: gauge}}"));
        lines.push(format!("  indexes: [{}]", Vec::from_iter(indexes).join(", ")));
        lines.push("  lookups:".into());
        lines.extend(lookups(group, root));
    }
    if let Some(decimals) = decimals {
        lines.push(format!("  regex_extracts: {{'': [{{regex: '^(.*)$', value: '${{1}}e-{decimals}'}}]}}"));
    }
    lines
}

/// The labels of this table, and of those whose index its own begins with.
fn lookups(group: &Group, root: &MibRoot) -> impl Iterator<Item = String> {
    let tables =
        GROUPS.iter().filter(|table| !table.index.is_empty() && group.index.starts_with(table.index));
    tables.flat_map(move |table| {
        table.readable().filter_map(move |object| {
            let (label, oid) = (label_of(object)?, table.oid_of(object, root));
            Some(format!(
                "    - {{labels: [{}], labelname: {label}, oid: {oid}, type: DisplayString}}",
                table.index.join(", ")
            ))
        })
    })
}
