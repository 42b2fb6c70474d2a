//! What a payload format has to do. A format is pure: it only adds messages to an `Outgoing`.

use std::sync::Arc;
use std::time::{Duration, Instant};

use indexmap::IndexMap;

use super::message::{Message, Scope, Subscription};
use crate::model::{Change, Event, Name, json};
use crate::plant::{Device, View};
use crate::store::backlog::Update;

pub type Devices = IndexMap<Name, Arc<Device>>;

/// An update's or event's device as it is now; `None` if it has left the config.
pub type Current<'a> = Option<(&'a Arc<Device>, &'a View)>;

/// What a format wants done about a message from the broker.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reaction {
    None,
    /// It was a command, and nothing on MQTT may operate a generator.
    Ignored,
    /// The Sparkplug primary host has gone offline.
    Disconnect,
    /// A Sparkplug host has asked for a rebirth, so it may have missed messages, and nothing may go until then.
    Doubt,
    Reply(Message),
}

/// Why the service announces itself: by its `online` status in JSON, or by an NBIRTH in Sparkplug.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Announcement {
    /// Subscribers start from nothing, so whatever is not proven delivered is sent again as history.
    Fresh,
    /// Subscribers have missed nothing, but the descriptions have changed.
    Amended,
}

/// Where an encoder's messages go, in the order in which they must be published.
#[derive(Debug)]
pub struct Outgoing {
    pub messages: Vec<Message>,
    /// Whether one of them states all of the device's current values.
    pub restated: bool,
    /// The largest message that the broker takes.
    pub max_size: usize,
    /// Whether one of them has had to leave something out to fit.
    pub shortened: bool,
    /// Whether the broker keeps retained messages.
    pub retains: bool,
    /// The link's bytes a second, if it has been found slow.
    pub slow_rate: Option<f64>,
}

impl Outgoing {
    pub fn new(max_size: usize, slow_rate: Option<f64>) -> Self {
        Self { messages: Vec::new(), restated: false, max_size, shortened: false, retains: true, slow_rate }
    }

    /// How long a slow link is busy with this many bytes. Any other takes no time worth planning for.
    pub fn time_for(&self, bytes: usize) -> Duration {
        self.slow_rate.map_or(Duration::ZERO, |rate| Duration::from_secs_f64(bytes as f64 / rate))
    }
}

pub trait Encoder: Send {
    /// Forgets the last session, and gives the last will of the next.
    fn connect(&mut self, session: u8) -> Message;

    fn subscriptions(&self) -> Vec<Subscription>;

    fn receive(&mut self, topic: &str, payload: &[u8], devices: &Devices) -> Reaction;

    /// Announces the service if that is due. Every device is then described anew.
    fn announce(
        &mut self,
        now: Instant,
        trip_waits: bool,
        devices: &Devices,
        out: &mut Outgoing,
    ) -> Option<Announcement>;

    /// Why the service may not be announced yet, although the broker has let it in.
    fn hindrance(&self) -> Option<String> {
        None
    }

    /// Whether even events must wait until every device has been described after an announcement.
    fn describes_first(&self) -> bool;

    /// Whether this trip would wait so long for the descriptions that `hasten` should be called.
    fn would_hasten(&self, _trip: &Event, _devices: &Devices, _out: &Outgoing) -> bool {
        false
    }

    /// Gets a trip out among the descriptions. It is still sent in its turn afterwards.
    fn hasten(&mut self, _trip: &Event, _json: &str, _device: Current, _out: &mut Outgoing) {}

    /// The topics on which a device's values go.
    fn values_scope(&self, device: &Name) -> Scope;

    /// Makes a kind of topic due again, since the broker has refused it.
    fn repeat(&mut self, _family: &str, _device: Option<&Name>) {}

    /// Publishes what is urgent about a device and not as last published. `history_due` says that
    /// some of its past has yet to be replayed.
    fn describe(&mut self, device: &Arc<Device>, view: &View, history_due: bool, out: &mut Outgoing);

    /// Publishes the device's next message that is not urgent, such as its `meta`, if there is one.
    fn elaborate(&mut self, device: &Arc<Device>, view: &View, out: &mut Outgoing);

    /// The device has left the config.
    fn retire(&mut self, device: &Name, out: &mut Outgoing);

    /// Whether these old values can be published now. If not, a coming announcement makes room for them.
    fn can_replay(&mut self, _update: &Update) -> bool {
        true
    }

    fn update(&mut self, update: &Update, historical: bool, device: Current, out: &mut Outgoing);

    fn event(&mut self, event: &Event, json: &str, historical: bool, device: Current, out: &mut Outgoing);

    /// How often values are sent although they have not changed.
    fn repeat_interval(&self) -> Option<Duration>;
}

/// An event's JSON in at most `room` bytes: without its context if need be, and then with less of its
/// list of alarms and of its text.
pub fn abridged(event: &Event, whole: &str, room: usize) -> String {
    if whole.len() <= room {
        return whole.into();
    }
    let mut event = Event { context: Arc::default(), ..event.clone() };
    while json(&event).len() > room
        && let Change::Unconfirmed { alarms, .. } = &mut event.change
        && alarms.len() > 1
    {
        alarms.truncate(alarms.len() / 2);
    }
    if json(&event).len() > room {
        // The text repeats a note and a reason, and the device's snapshot has what stands.
        match &mut event.change {
            Change::Accepted(acceptance) => acceptance.note = None,
            Change::Shelved(silencing) | Change::Maintenance(silencing) => {
                (silencing.reason, silencing.standing) = Default::default();
            }
            _ => {}
        }
    }
    let surplus = json(&event).len().saturating_sub(room);
    event.text.truncate(event.text.floor_char_boundary(event.text.len().saturating_sub(surplus)));
    json(&event)
}
