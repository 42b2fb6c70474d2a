//! Every object that the agent serves, in the order of a walk.

use std::ops::Bound;

use async_snmp::{Oid, Value, VarBind, oid};

use super::engine::{Engine, LARGEST_MESSAGE, uptime};
use super::mib::{GROUPS, Object, Read};
use super::rows::{Rows, Table};
use super::syntax::{Datum, number, text_value};
use crate::config::SnmpAgentConfig;

/// The index of a scalar's one instance.
const SCALAR: &[u32] = &[0];

/// `sysServices` of a host that offers applications.
const END_HOST: i32 = 72;

pub struct Tree(Vec<(Oid, Node)>);

enum Node {
    /// A scalar of another MIB.
    Standard(Box<dyn Fn(&Rows) -> Value + Send + Sync>),
    Own(&'static Object),
}

/// An index, and the value at it.
type Instance = (Vec<u32>, Value);

/// The indices that are looked at.
type Indices<'a> = (Bound<&'a [u32]>, Bound<&'a [u32]>);

impl Tree {
    pub fn new(config: &SnmpAgentConfig, engine: Option<&'static Engine>) -> Self {
        let fixed = |value: Value| Node::Standard(Box::new(move |_| value.clone()));
        let (system, snmp_engine) = (oid!(1, 3, 6, 1, 2, 1, 1), oid!(1, 3, 6, 1, 6, 3, 10, 2, 1));
        let description = concat!("sgd ", env!("CARGO_PKG_VERSION"), ", a monitor of generator controllers");
        let mut nodes = vec![
            (system.child(1), fixed(text_value(description))),
            (system.child(2), fixed(Value::ObjectIdentifier(config.root.0.clone()))),
            (system.child(3), Node::Standard(Box::new(|_| Value::TimeTicks(uptime())))),
            (system.child(4), fixed(text_value(&config.contact))),
            (system.child(5), Node::Standard(Box::new(|rows| text_value(&rows.plant.site)))),
            (system.child(6), fixed(text_value(&config.location))),
            (system.child(7), fixed(Value::Integer(END_HOST))),
            (snmp_engine.child(4), fixed(Value::Integer(LARGEST_MESSAGE as i32))),
        ];
        if let Some(engine) = engine {
            nodes.extend([
                (snmp_engine.child(1), fixed(Value::OctetString(engine.id.clone()))),
                (snmp_engine.child(2), fixed(Value::Integer(engine.boots as i32))),
                (snmp_engine.child(3), Node::Standard(Box::new(|_| Value::Integer(engine.time() as i32)))),
            ]);
        }
        for group in GROUPS.iter() {
            nodes.extend(
                group.readable().map(|object| (group.oid_of(object, &config.root), Node::Own(object))),
            );
        }
        nodes.sort_by(|(one, _), (other, _)| one.cmp(other));
        Self(nodes)
    }

    /// The objects from the one that `oid` lies under, or else from the first after it.
    fn onward_from(&self, oid: &Oid) -> &[(Oid, Node)] {
        &self.0[self.0.partition_point(|(own, _)| own < oid && !oid.starts_with(own))..]
    }

    pub fn get(&self, oid: &Oid, rows: &Rows) -> Value {
        let Some((own, node)) = self.onward_from(oid).first().filter(|(own, _)| oid.starts_with(own)) else {
            return Value::NoSuchObject;
        };
        let index = Bound::Included(&oid.arcs()[own.len()..]);
        node.first((index, index), rows).map_or(Value::NoSuchInstance, |(_, value)| value)
    }

    pub fn next(&self, oid: &Oid, rows: &Rows) -> VarBind {
        let found = self.onward_from(oid).iter().find_map(|(own, node)| {
            let after = oid.arcs().strip_prefix(own.arcs()).map_or(Bound::Unbounded, Bound::Excluded);
            let (index, value) = node.first((after, Bound::Unbounded), rows)?;
            Some(VarBind::new(Oid::new(own.arcs().iter().copied().chain(index)), value))
        });
        found.unwrap_or_else(|| VarBind::new(oid.clone(), Value::EndOfMibView))
    }
}

impl Node {
    /// The first of these instances that has a value.
    fn first(&self, indices: Indices, rows: &Rows) -> Option<Instance> {
        let scalar = || Table::from([(SCALAR.into(), ())]);
        let object = match self {
            Self::Standard(read) => return first_in(&scalar(), indices, |()| Some(read(rows))),
            Self::Own(object) => object,
        };
        let encode = |datum: Option<Datum>| object.syntax.encode(datum?);
        match object.read {
            Read::Service(read) => first_in(&scalar(), indices, |()| encode(read(rows))),
            Read::Device(read) => first_in(rows.devices(), indices, |row| encode(read(row))),
            Read::Value(served) => {
                first_in(rows.devices(), indices, |row| encode(number(served.read(&row.view)?)))
            }
            Read::Alarm(read) => first_in(rows.alarms(), indices, |row| encode(read(row))),
            Read::Part(read) => first_in(rows.parts(), indices, |row| encode(read(row))),
            Read::Index | Read::Event(_) => None,
        }
    }
}

fn first_in<Row>(
    table: &Table<Row>,
    indices: Indices,
    read: impl Fn(&Row) -> Option<Value>,
) -> Option<Instance> {
    table.range::<[u32], _>(indices).find_map(|(index, row)| read(row).map(|value| (index.clone(), value)))
}
