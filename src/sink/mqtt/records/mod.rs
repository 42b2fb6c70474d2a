//! Trip records, runs, outages and blackouts on their way to the broker.
//!
//! Each `supply` offers one finished record at a time, and moves its place on the disk only once the broker has all
//! of it. A record goes in small `parts`, so that no event ever waits behind a large message.

mod parts;
mod supply;

use std::collections::BTreeMap;

use tokio::sync::{mpsc, oneshot};

use self::parts::Document;
pub use self::supply::{RECORDS_CURSOR, supply};
use super::message::{Message, Scope};
use super::refusals::Refusals;
use crate::model::Name;

/// A mobile link at its worst carries this in a second.
const LARGEST_PART: usize = 4096;

pub struct Offer {
    device: Name,
    /// The last level of its topic.
    leaf: &'static str,
    document: Document,
    delivered: oneshot::Sender<()>,
}

pub struct RecordFeed {
    site: Name,
    offers: mpsc::Receiver<Offer>,
    open: BTreeMap<Attempt, Open>,
    attempts: u64,
}

/// One try at sending a record whole. The answers to an earlier try count for nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Attempt(u64);

struct Open {
    offer: Offer,
    /// The parts that have yet to go, the next one last. `None` until the first is wanted.
    unsent: Option<Vec<String>>,
    unanswered: usize,
}

impl RecordFeed {
    /// The feed, and where records are offered to it.
    pub fn new(site: Name) -> (Self, mpsc::Sender<Offer>) {
        let (sender, offers) = mpsc::channel(1);
        (Self { site, offers, open: BTreeMap::new(), attempts: 0 }, sender)
    }

    /// Waits for the next record. Safe to cancel.
    pub async fn fetch(&mut self) {
        match self.offers.recv().await {
            Some(offer) => self.begin(offer),
            None => std::future::pending().await,
        }
    }

    fn begin(&mut self, offer: Offer) {
        self.attempts += 1;
        self.open.insert(Attempt(self.attempts), Open { offer, unsent: None, unanswered: 0 });
    }

    /// Begins every record again, as nothing is proven of what an earlier connection sent.
    pub fn rewind(&mut self) {
        std::mem::take(&mut self.open).into_values().for_each(|open| self.begin(open.offer));
    }

    /// The next message. It aims at `portion` bytes, and never has more than `most`.
    pub fn next(&mut self, portion: usize, most: usize, refusals: &Refusals) -> Option<(Message, Attempt)> {
        self.open.iter_mut().find_map(|(attempt, Open { offer, unsent, unanswered })| {
            let scope = Scope::Family(offer.leaf, Some(offer.device.clone()));
            if refusals.is_held(&scope) {
                return None;
            }
            let topic = format!("sgd/{}/{}/{}", self.site, offer.device, offer.leaf);
            let empty = Message { topic, acknowledged: true, scope: Some(scope), ..Message::default() };
            let room = |limit: usize| limit.saturating_sub(empty.size());
            let divide = || offer.document.parts(room(portion.min(LARGEST_PART)), room(most));
            let part = unsent.get_or_insert_with(|| divide().into_iter().rev().collect()).pop()?;
            *unanswered += 1;
            Some((Message { payload: part.into(), ..empty }, *attempt))
        })
    }

    /// The broker has taken or refused a part.
    pub fn answered(&mut self, attempt: Attempt, refused: bool) {
        let Some(mut open) = self.open.remove(&attempt) else { return };
        open.unanswered -= 1;
        if refused {
            self.begin(open.offer);
        } else if open.unanswered == 0 && open.unsent.as_ref().is_some_and(Vec::is_empty) {
            _ = open.offer.delivered.send(());
        } else {
            self.open.insert(attempt, open);
        }
    }
}
