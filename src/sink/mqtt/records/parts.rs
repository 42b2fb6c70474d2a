//! Divides a JSON object into smaller ones, which give it back when their objects are merged and their lists joined.

use serde_json::{Map, Value, json};

use crate::model::json;

/// What `part`, `parts` and `omitted` can add to a message.
const NUMBERING: usize = r#""part":99999,"parts":99999,"omitted":99999,"#.len();

#[derive(Debug)]
pub struct Document {
    /// The fields that every part has, which tell whose part it is.
    identity: Map<String, Value>,
    /// The others, cut as small as they go, each with its size.
    pieces: Vec<(Value, usize)>,
}

impl Document {
    pub fn new(site: &str, mut fields: Map<String, Value>, identifying: &[&str]) -> Self {
        let mut identity = Map::from_iter([("site".into(), site.into())]);
        identity.extend(identifying.iter().filter_map(|key| fields.shift_remove_entry(*key)));
        let sized = |piece: Value| {
            let size = json(&piece).len();
            (piece, size)
        };
        Self { identity, pieces: pieces(fields.into(), 2).into_iter().map(sized).collect() }
    }

    /// Parts of `aim` bytes at most, unless a single piece is larger. One that is over `most` is left out, and counted.
    pub fn parts(&self, aim: usize, most: usize) -> Vec<String> {
        let head = json(&self.identity).len() + NUMBERING;
        let (mut bodies, mut size, mut omitted) = (vec![json!({})], head, 0);
        for (piece, piece_size) in &self.pieces {
            if head + piece_size > most {
                omitted += 1;
                continue;
            }
            if size + piece_size > aim.min(most) && size > head {
                bodies.push(json!({}));
                size = head;
            }
            bodies.last_mut().into_iter().for_each(|body| merge(body, piece.clone()));
            size += piece_size;
        }
        let count = bodies.len();
        let numbered = |(number, body): (usize, Value)| {
            let mut part = Value::from(self.identity.clone());
            (part["part"], part["parts"]) = (number.into(), count.into());
            if omitted > 0 {
                part["omitted"] = omitted.into();
            }
            merge(&mut part, body);
            json(&part)
        };
        (1..).zip(bodies).map(numbered).collect()
    }
}

/// Lists are cut between their items, and objects between their fields for `levels` levels.
fn pieces(value: Value, levels: u8) -> Vec<Value> {
    match value {
        Value::Array(items) if !items.is_empty() => items.into_iter().map(|item| vec![item].into()).collect(),
        Value::Object(fields) if !fields.is_empty() && levels > 0 => {
            let of_field = |(key, value): (String, Value)| {
                pieces(value, levels - 1)
                    .into_iter()
                    .map(move |piece| Map::from_iter([(key.clone(), piece)]).into())
            };
            fields.into_iter().flat_map(of_field).collect()
        }
        whole => vec![whole],
    }
}

fn merge(whole: &mut Value, piece: Value) {
    match (whole, piece) {
        (Value::Array(items), Value::Array(more)) => items.extend(more),
        (Value::Object(fields), Value::Object(more)) => {
            more.into_iter().for_each(|(key, value)| merge(fields.entry(key).or_insert(Value::Null), value))
        }
        (whole, piece) => *whole = piece,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn record() -> Value {
        let samples =
            Vec::from_iter((0..40).map(|time| json!({"time": time, "values": {"gen.frequency": 50}})));
        json!({"site": "yard", "event": 7, "summary": "It tripped.", "subject": null, "standing": [], "points": {},
            "samples": samples, "neighbours": {"dg2": samples, "dg3": []}, "events": [{"text": "x".repeat(600)}]})
    }

    /// The sizes of the parts, and what they add up to.
    fn divided(aim: usize, most: usize) -> (Vec<usize>, Value) {
        let parts = Document::new("yard", record().as_object().unwrap().clone(), &["event"]).parts(aim, most);
        let mut whole = json!({});
        for (number, text) in (1..).zip(&parts) {
            let mut part: Map<_, _> = serde_json::from_str(text).unwrap();
            let numbers =
                [part["event"].clone(), part.remove("part").unwrap(), part.remove("parts").unwrap()];
            assert_eq!(numbers, [7, number, parts.len()]);
            merge(&mut whole, part.into());
        }
        (parts.iter().map(String::len).collect(), whole)
    }

    #[test]
    fn the_parts_give_the_record_back_and_only_a_piece_that_is_larger_exceeds_the_aim() {
        for aim in [0, 200, 500, 4096, usize::MAX] {
            let (sizes, whole) = divided(aim, usize::MAX);
            assert_eq!(whole, record());
            assert!(aim == 0 || sizes.iter().filter(|size| **size > aim).count() == usize::from(aim < 600));
        }
        assert_eq!(divided(usize::MAX, usize::MAX).0.len(), 1);
    }

    #[test]
    fn a_piece_that_the_broker_could_never_take_is_left_out_and_counted() {
        let (sizes, whole) = divided(4096, 500);
        assert!(sizes.iter().all(|size| *size <= 500));
        assert_eq!(
            (&whole["omitted"], whole.get("events"), &whole["samples"]),
            (&json!(1), None, &record()["samples"])
        );
    }
}
