//! The MIB in SMIv2.

use strum::VariantArray;

use crate::config::MibRoot;
use crate::sink::snmp::mib::{GROUPS, Group, Object, Read};
use crate::sink::snmp::notification::Notification;
use crate::sink::snmp::syntax::{Syntax, camel_case};

/// When an object was last added.
const REVISED: &str = "202612250000Z";

/// The types of numbers with one, two and three decimals.
const FRACTIONS: [&str; 3] = ["Tenths", "Hundredths", "Thousandths"];

pub fn mib_module(root: &MibRoot) -> String {
    let mut parts = vec![heading(root), text_convention()];
    parts.extend((1..).zip(FRACTIONS).map(|(decimals, name)| fraction_convention(decimals, name)));
    for group in GROUPS.iter() {
        parts.push(if group.index.is_empty() {
            branch(group.name, "sgdObjects", group.arc)
        } else {
            table(group)
        });
        parts.extend(group.objects.iter().map(|object| object_type(group, object)));
    }
    parts.extend(Notification::VARIANTS.iter().map(|notification| notification_type(*notification)));
    parts.extend(conformance());
    format!("SGD-MIB DEFINITIONS ::= BEGIN\n\n{}\n\nEND\n", parts.join("\n\n"))
}

fn heading(root: &MibRoot) -> String {
    let arcs = &root.0.arcs()[MibRoot::ENTERPRISES.len()..];
    let (parent, module, arcs) = match arcs.strip_prefix(&MibRoot::PLAYPEN) {
        Some(own @ [_, ..]) => ("netSnmpPlaypen", "NET-SNMP-MIB", own),
        _ => ("enterprises", "SNMPv2-SMI", arcs),
    };
    let arcs = Vec::from_iter(arcs.iter().map(u32::to_string)).join(" ");
    let branches = (0..).zip(["sgdNotifications", "sgdObjects", "sgdConformance"]);
    let branches = Vec::from_iter(branches.map(|(arc, name)| branch(name, "sgdMIB", arc))).join("\n");
    format!(
        r#"-- Written by `sgd snmp mib`.

IMPORTS
    MODULE-IDENTITY, OBJECT-TYPE, NOTIFICATION-TYPE, Integer32, Gauge32, Counter64
        FROM SNMPv2-SMI
    TEXTUAL-CONVENTION
        FROM SNMPv2-TC
    MODULE-COMPLIANCE, OBJECT-GROUP, NOTIFICATION-GROUP
        FROM SNMPv2-CONF
    {parent}
        FROM {module};

sgdMIB MODULE-IDENTITY
    LAST-UPDATED "{REVISED}"
    ORGANIZATION "The sgd project"
    CONTACT-INFO "See docs/integrator/snmp.md, which comes with sgd."
    DESCRIPTION "Generator controllers, meters and busbars, as sgd reads them.

        The project has no enterprise number. By default this module lies in
        Net-SNMP's arc for experiments, and `snmp.oid` in the config moves it."
    REVISION "{REVISED}"
    DESCRIPTION "The first version."
    ::= {{ {parent} {arcs} }}

{branches}"#
    )
}

fn branch(name: &str, parent: &str, arc: u32) -> String {
    format!("{name} OBJECT IDENTIFIER ::= {{ {parent} {arc} }}")
}

fn convention(name: &str, hint: &str, text: &str, syntax: &str) -> String {
    format!(
        "Sgd{name} ::= TEXTUAL-CONVENTION\n    DISPLAY-HINT \"{hint}\"\n    STATUS current\n    \
         DESCRIPTION \"{text}.\"\n    SYNTAX {syntax}"
    )
}

fn text_convention() -> String {
    convention("Text", "255t", "One line of UTF-8", "OCTET STRING (SIZE (0..255))")
}

fn fraction_convention(decimals: u8, name: &str) -> String {
    convention(
        name,
        &format!("d-{decimals}"),
        &format!("A number in {} of its unit", name.to_lowercase()),
        "Integer32",
    )
}

/// A macro's invocation, with the clauses before and after its status and description.
fn definition(head: &str, before: &[String], text: &str, after: &[String], parent: &str, arc: u32) -> String {
    let middle = ["STATUS current".into(), format!("DESCRIPTION \"{text}.\"")];
    let place = [format!("::= {{ {parent} {arc} }}")];
    [&[head.into()], before, &middle, after, &place].concat().join("\n    ")
}

fn list(items: impl IntoIterator<Item = String>) -> String {
    format!("{{\n        {}\n    }}", Vec::from_iter(items).join(",\n        "))
}

fn table(Group { name, arc, text, index, objects }: &Group) -> String {
    let row = format!("S{}Entry", &name[1..]);
    let hidden = |syntax: &str| [format!("SYNTAX {syntax}"), "MAX-ACCESS not-accessible".into()];
    let (table, index) = (format!("{name}Table"), [format!("INDEX {{ {} }}", index.join(", "))]);
    let columns = objects.iter().map(|object| format!("{} {}", object.name, type_name(&object.syntax)));
    [
        definition(
            &format!("{table} OBJECT-TYPE"),
            &hidden(&format!("SEQUENCE OF {row}")),
            text,
            &[],
            "sgdObjects",
            *arc,
        ),
        definition(
            &format!("{name}Entry OBJECT-TYPE"),
            &hidden(&row),
            &format!("A row of {table}"),
            &index,
            &table,
            1,
        ),
        format!("{row} ::= SEQUENCE {}", list(columns)),
    ]
    .join("\n\n")
}

fn type_name(syntax: &Syntax) -> String {
    match syntax {
        Syntax::Index | Syntax::Fixed(0) => "Integer32".into(),
        Syntax::Text => "SgdText".into(),
        Syntax::Gauge => "Gauge32".into(),
        Syntax::Counter(_) => "Counter64".into(),
        Syntax::Fixed(decimals) => format!("Sgd{}", FRACTIONS[usize::from(*decimals) - 1]),
        Syntax::Named(..) => "INTEGER".into(),
    }
}

fn object_type(group: &Group, Object { arc, name, syntax, unit, text, read }: &Object) -> String {
    let restriction = match syntax {
        Syntax::Index => format!(" (1..{})", i32::MAX),
        Syntax::Named(first, names) => {
            format!(
                " {}",
                list((*first..).zip(names).map(|(code, name)| format!("{}({code})", camel_case(name))))
            )
        }
        _ => String::new(),
    };
    let access = match read {
        Read::Index => "not-accessible",
        Read::Event(_) => "accessible-for-notify",
        _ => "read-only",
    };
    let mut clauses = vec![format!("SYNTAX {}{restriction}", type_name(syntax))];
    // A module is ASCII.
    clauses.extend(unit.map(|unit| format!("UNITS \"{}\"", unit.replace('°', "degrees "))));
    clauses.push(format!("MAX-ACCESS {access}"));
    let parent = format!("{}{}", group.name, if group.index.is_empty() { "" } else { "Entry" });
    definition(&format!("{name} OBJECT-TYPE"), &clauses, text, &[], &parent, *arc)
}

fn notification_type(notification: Notification) -> String {
    let objects = format!("OBJECTS {}", list(notification.objects().map(|(_, object)| object.name.clone())));
    let head = format!("{} NOTIFICATION-TYPE", notification.name());
    definition(&head, &[objects], notification.text(), &[], "sgdNotifications", notification as u32)
}

fn conformance() -> Vec<String> {
    let mut parts =
        vec![branch("sgdCompliances", "sgdConformance", 1), branch("sgdGroups", "sgdConformance", 2)];
    for Group { name, arc, text, objects, .. } in GROUPS.iter() {
        let members = objects.iter().filter(|object| !matches!(object.read, Read::Index));
        let members = format!("OBJECTS {}", list(members.map(|object| object.name.clone())));
        parts.push(definition(
            &format!("{name}Group OBJECT-GROUP"),
            &[members],
            text,
            &[],
            "sgdGroups",
            *arc,
        ));
    }
    let members = format!("NOTIFICATIONS {}", list(Notification::VARIANTS.iter().map(|each| each.name())));
    let head = "sgdNotificationGroup NOTIFICATION-GROUP";
    parts.push(definition(head, &[members], "Every notification", &[], "sgdGroups", 100));
    let groups = GROUPS.iter().map(|group| group.name).chain(["sgdNotification"]);
    let groups = format!("MODULE MANDATORY-GROUPS {}", list(groups.map(|name| format!("{name}Group"))));
    let head = "sgdCompliance MODULE-COMPLIANCE";
    parts.push(definition(head, &[], "What sgd serves", &[groups], "sgdCompliances", 1));
    parts
}
