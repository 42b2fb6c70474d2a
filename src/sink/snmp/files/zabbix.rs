//! A template for Zabbix 6.0, whose format later releases import too.

use ring::digest::{SHA256, digest};
use serde_json::{Value, json};

use crate::config::MibRoot;
use crate::sink::served::CONDITIONS;
use crate::sink::snmp::mib::{GROUPS, Group, Object, Read};
use crate::sink::snmp::syntax::Syntax;

const TEMPLATE: &str = "sgd by SNMP";

/// Zabbix's own id of its group `Templates`.
const TEMPLATES: &str = "7df96b18c230490a9a0a9e2307226338";

const CONDITION: &str = "sgdDeviceCondition";
const HEALTHY: &str = "sgdPartHealthy";

/// Each condition that is a problem, what it is called, and its priority.
const PROBLEMS: [(&str, &str, &str); 5] = [
    ("warning", "has a warning", "WARNING"),
    ("unacknowledged", "has a trip that is not acknowledged", "HIGH"),
    ("tripped", "has tripped", "DISASTER"),
    ("stalled", "sends data that never changes", "AVERAGE"),
    ("offline", "is offline", "AVERAGE"),
];

struct Template<'a>(&'a MibRoot);

pub fn zabbix_template(root: &MibRoot) -> String {
    let (template, [service, devices, values, _, parts, _]) = (Template(root), &*GROUPS);
    let mut items = Vec::from_iter(service.readable().map(|object| template.item(service, object)));
    items[0]["triggers"] = json!([{
        "uuid": uuid("silent"),
        "expression": format!("nodata(/{TEMPLATE}/{},5m)=1", service.objects[0].name),
        "name": "sgd does not answer",
        "priority": "HIGH",
    }]);
    items.push(json!({
        "uuid": uuid("notifications"),
        "name": "Notifications",
        "type": "SNMP_TRAP",
        "key": "snmptrap.fallback",
        "delay": "0",
        "trends": "0",
        "value_type": "LOG",
    }));
    let mut rules = vec![template.rows_rule(devices, "Devices"), template.rows_rule(parts, "Parts of sgd")];
    rules.extend(values.readable().map(|object| template.value_rule(devices, values, object)));
    let named = [devices, values, parts].into_iter().flat_map(Group::readable);
    let export = json!({"zabbix_export": {
        "version": "6.0",
        "groups": [{"uuid": TEMPLATES, "name": "Templates"}],
        "templates": [{
            "uuid": uuid(TEMPLATE),
            "template": TEMPLATE,
            "name": TEMPLATE,
            "description": "Generator controllers, meters and busbars, as sgd reads them. Written by `sgd snmp zabbix`.",
            "groups": [{"name": "Templates"}],
            "items": items,
            "discovery_rules": rules,
            "macros": [
                {"macro": "{$SGD.CONDITION.INTERVAL}", "value": "10s"},
                {"macro": "{$SGD.DISCOVERY.INTERVAL}", "value": "10m"},
                {"macro": "{$SGD.INTERVAL}", "value": "1m"},
            ],
            "valuemaps": Vec::from_iter(named.filter_map(value_map)),
        }],
    }});
    format!("{export:#}\n")
}

/// The same on every run, so that a second import updates what the first one made.
fn uuid(name: &str) -> String {
    let bytes = std::array::from_fn(|place| digest(&SHA256, name.as_bytes()).as_ref()[place]);
    uuid::Builder::from_random_bytes(bytes).as_uuid().simple().to_string()
}

fn key(name: &str) -> String {
    format!("{name}[{{#SNMPINDEX}}]")
}

fn value_map(object: &Object) -> Option<Value> {
    let Syntax::Named(first, names) = &object.syntax else { return None };
    let mapping =
        |(code, name): (i32, &&str)| json!({"value": code.to_string(), "newvalue": name.replace('_', " ")});
    let mappings = Vec::from_iter((*first..).zip(names).map(mapping));
    Some(json!({"uuid": uuid(&format!("map {}", object.name)), "name": object.name, "mappings": mappings}))
}

impl Template<'_> {
    /// An item for a scalar, or a prototype for a column.
    fn item(&self, group: &Group, object: &Object) -> Value {
        let (oid, Object { name, text, .. }) = (group.oid_of(object, self.0), object);
        let is_urgent = [CONDITION, "sgdDeviceSummary"].contains(&&**name);
        let mut item = json!({
            "uuid": uuid(name),
            "name": text,
            "type": "SNMP_AGENT",
            "snmp_oid": format!("{oid}.0"),
            "key": name,
            "delay": if is_urgent { "{$SGD.CONDITION.INTERVAL}" } else { "{$SGD.INTERVAL}" },
        });
        if !group.index.is_empty() {
            item["name"] = format!("{{#NAME}}: {text}").into();
            (item["snmp_oid"], item["key"]) = (format!("{oid}.{{#SNMPINDEX}}").into(), key(name).into());
            item["tags"] = json!([{"tag": if let Read::Part(_) = object.read { "part" } else { "device" }, "value": "{#NAME}"}]);
        }
        match object.syntax {
            Syntax::Text => (item["trends"], item["value_type"]) = ("0".into(), "CHAR".into()),
            Syntax::Named(..) => item["valuemap"] = json!({"name": name}),
            Syntax::Fixed(decimals) => {
                item["value_type"] = "FLOAT".into();
                let factor = (1.0 / 10_f64.powi(decimals.into())).to_string();
                item["preprocessing"] = json!([{"type": "MULTIPLIER", "parameters": [factor]}]);
            }
            _ => {}
        }
        if let Some(unit) = object.unit {
            // The mark keeps Zabbix from putting a prefix of its own before the unit.
            item["units"] = if ["s", "Wh"].contains(&unit) { unit.into() } else { format!("!{unit}").into() };
        }
        match &**name {
            CONDITION => item["trigger_prototypes"] = PROBLEMS.map(condition_trigger).into(),
            HEALTHY => item["trigger_prototypes"] = json!([part_trigger()]),
            _ => {}
        }
        item
    }

    fn rule(&self, name: &str, key: &str, columns: String, items: Vec<Value>) -> Value {
        json!({
            "uuid": uuid(&format!("rule {key}")),
            "name": name,
            "type": "SNMP_AGENT",
            "snmp_oid": format!("discovery[{columns}]"),
            "key": format!("{key}.discovery"),
            "delay": "{$SGD.DISCOVERY.INTERVAL}",
            "item_prototypes": items,
        })
    }

    /// A table's first readable column names its rows.
    fn names(&self, table: &Group) -> String {
        table.readable().take(1).map(|name| format!("{{#NAME}},{}", table.oid_of(name, self.0))).collect()
    }

    fn rows_rule(&self, table: &Group, name: &str) -> Value {
        let items = table.readable().skip(1).map(|object| self.item(table, object));
        self.rule(name, table.name, self.names(table), items.collect())
    }

    /// Each value has a rule of its own, so that a device gets items only for the values that it has.
    fn value_rule(&self, devices: &Group, values: &Group, object: &Object) -> Value {
        let columns = format!("{},{{#VALUE}},{}", self.names(devices), values.oid_of(object, self.0));
        let mut rule = self.rule(&object.text, &object.name, columns, vec![self.item(values, object)]);
        rule["filter"] =
            json!({"conditions": [{"macro": "{#VALUE}", "operator": "EXISTS", "formulaid": "A"}]});
        rule
    }
}

/// An item that the trigger's expression names can be shown with the problem.
fn trigger(id: &str, name: String, priority: &str, test: String, shown: &str) -> Value {
    json!({
        "uuid": uuid(&format!("trigger {id}")),
        "expression": format!("{test} and length(last(/{TEMPLATE}/{}))>=0", key(shown)),
        "name": name,
        "opdata": "{ITEM.LASTVALUE2}",
        "priority": priority,
    })
}

fn condition_trigger((condition, problem, priority): (&str, &str, &str)) -> Value {
    let code = CONDITIONS.iter().position(|known| *known == condition).unwrap_or_default();
    let test = format!("last(/{TEMPLATE}/{})={code}", key(CONDITION));
    trigger(condition, format!("{{#NAME}} {problem}"), priority, test, "sgdDeviceSummary")
}

fn part_trigger() -> Value {
    let test = format!("max(/{TEMPLATE}/{},#2)=0", key(HEALTHY));
    trigger("part", "sgd: {#NAME} is failing".into(), "WARNING", test, "sgdPartFault")
}
