//! The path from a reply to events: is it the model, is it believed, what has changed, and what follows.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::alarm::{Attention, Detector};
use super::belief::{Belief, Doubt, Rejection, Verdict};
use super::busbar::Figures;
use super::counter::Counter;
use super::ecu::{Broadcast, EcuWatch};
use super::identity::{Answer, Decision, Identity};
use super::image::Difference;
use super::last_minute::LastMinute;
use super::snapshot::Snapshot;
use super::stall::StallWatch;
use crate::config::DeviceConfig;
use crate::device::logbook::Logbook;
use crate::model::{AlarmState, Block, Change, Event, Moment, Side, Span};

/// A shorter time without a reply is a slow poll, even if the alarms have gone stale in it.
const SHORTEST_GAP: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug)]
pub enum Input<'a> {
    /// Words off a wire, which stay fresh for `lifetime`. `padded` is the whole reply that they came in.
    Reply { block: Block<'a>, padded: Block<'a>, lifetime: Duration },
    /// Words to be taken as they are: from a file, or for a user who wants to see what is there.
    Words { block: Block<'a>, lifetime: Duration },
    /// What an ECU has sent: the device itself, or its engine's.
    Ecu(Broadcast<'a>),
    /// A busbar's figures, as computed from other devices.
    Figures(&'a Figures),
    /// Whether another set on its busbar carries the load.
    NeighbourOnLine(bool),
    /// A request for these words failed.
    Failed(Span, Failure),
    /// A reply came after its request had been given up.
    LateReply,
    /// Its source has given it up, for this reason.
    Lost(&'a str),
    /// The words that it will not give.
    Refuses(&'a [Span]),
    /// From now on it is read by this route, which the text names.
    Route(Side, &'a str),
    /// Only time has passed.
    Tick,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    Refusal,
    /// No reply, or a damaged one.
    Silence,
    /// A sound reply, but to some other request.
    WrongReply,
    /// The request never reached the device.
    BrokenLink,
}

#[derive(Debug, Default)]
pub struct Output {
    pub reception: Reception,
    /// The words that it wants read at once.
    pub read_next: Option<Span>,
    pub attention: Attention,
    /// What was seen to happen since the last believed reply, without what was found to be so after a gap.
    pub witnessed: Vec<Change>,
    pub events: Vec<Event>,
    /// What the journal is to keep with those events, if it has changed.
    pub to_save: Option<Arc<AlarmState>>,
    /// For the log.
    pub warning: Option<String>,
}

/// What became of a reply or a failure.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reception {
    /// It was taken for what it is.
    #[default]
    Taken,
    /// It waits for more to be read, and shows neither that the device is there nor that it is not.
    SetAside,
    /// The reply counts as a failed request.
    Rejected(Rejection),
    /// The device is not the configured model, and is now offline.
    Stranger,
}

#[derive(Debug)]
pub struct Machine {
    pub(super) config: Arc<DeviceConfig>,
    pub(super) snapshot: Snapshot,
    identity: Identity,
    belief: Belief,
    stall: StallWatch,
    pub(super) detector: Detector,
    pub(super) logbook: Option<Logbook>,
    /// When the logbook last looked at the set, and when it was last given to the journal.
    pub(super) looked_at: Option<Instant>,
    pub(super) saved_at: Option<Instant>,
    pub(super) last_minute: LastMinute,
    pub(super) ecu: EcuWatch,
    /// A change of route, until a reply by that route is believed.
    route: Option<(Side, String)>,
    /// How long its first words stay fresh.
    probe_lifetime: Duration,
    /// After a pause of the process, replies that waited in a buffer come first. They are over by then.
    pub(super) catching_up_until: Option<Instant>,
    pub(super) witnessed: Vec<Change>,
    pub(super) neighbour_on_line: bool,
    /// The words to read out of turn for its busbar's sake, and when. The soonest is last.
    pub(super) busbar_reads: Vec<(Instant, Span)>,
}

impl Machine {
    /// Goes on from what the journal has saved. `logbook` is the history's copy, which may be the newer.
    pub fn new(config: Arc<DeviceConfig>, mut saved: AlarmState, logbook: Option<Logbook>) -> Self {
        let profile = &config.profile;
        let logbook = super::run_log::resume(&config, saved.logbook.take().as_deref(), logbook);
        let detector = Detector::new(profile.clone(), config.limits(), saved);
        let saved = detector.alarm_state();
        Self {
            snapshot: Snapshot::new(&config, saved.clone()),
            identity: Identity::new(profile.without_engine().clone(), saved),
            belief: Belief::new(profile.without_engine().clone(), saved),
            stall: StallWatch::new(saved),
            detector,
            logbook,
            looked_at: None,
            saved_at: None,
            last_minute: LastMinute::default(),
            ecu: EcuWatch::default(),
            route: None,
            probe_lifetime: Duration::ZERO,
            catching_up_until: None,
            witnessed: Vec::new(),
            neighbour_on_line: false,
            busbar_reads: Vec::new(),
            config,
        }
    }

    /// Takes on another config of the same controller, with no gap in the readings. `saved` is its alarm
    /// state without the limits that have been withdrawn.
    pub fn reconfigure(&mut self, config: Arc<DeviceConfig>, saved: AlarmState) {
        self.detector.change_limits(config.limits(), AlarmState { logbook: None, ..saved });
        (self.config, self.neighbour_on_line) = (config, false);
        self.settle_snapshot();
    }

    pub fn step(&mut self, input: Input, at: Moment) -> Output {
        let mut output = Output::default();
        match input {
            Input::Reply { block, padded, lifetime } if self.config.check_replies => {
                if !self.identify(block.span(), Answer::Words(block.words), at, &mut output) {
                    self.weigh(block, padded, lifetime, at, &mut output);
                }
            }
            Input::Reply { block, lifetime, .. } | Input::Words { block, lifetime } => {
                self.notice_gap(at.instant);
                self.take(block, self.compare(block), lifetime, at, &mut output);
            }
            Input::Ecu(broadcast) => self.hear_ecu(broadcast, at, &mut output),
            Input::Figures(figures) => self.take_figures(figures, at, &mut output),
            Input::NeighbourOnLine(on_line) => self.neighbour_on_line = on_line,
            Input::Failed(span, failure) if self.config.check_replies => {
                self.belief.note_failure(failure, at.instant);
                self.identify(span, Answer::Failure(failure), at, &mut output);
            }
            Input::LateReply => self.belief.note_failure(Failure::Silence, at.instant),
            Input::Lost(cause) => self.lose(cause, at, &mut output),
            Input::Refuses(spans) => self.snapshot.refused = spans.into(),
            Input::Route(side, name) => {
                self.identity.forget();
                self.route = Some((side, format!("Now read through {name}")));
            }
            Input::Failed(..) | Input::Tick => {}
        }
        if let Some((alarms, doubt)) = self.belief.unconfirmed(at.instant) {
            self.report_unconfirmed(alarms, doubt, at, &mut output);
        }
        self.watch_busbar(at.instant, &mut output);
        self.watch_return_to_auto(at, &mut output);
        self.keep_run_log(at, &mut output);
        self.settle_snapshot();
        self.save_if_changed(at.instant, &mut output);
        output
    }

    /// Gives the answer to the check of its model. Returns whether that check has used it up.
    fn identify(&mut self, span: Span, answer: Answer, at: Moment, output: &mut Output) -> bool {
        (output.reception, output.read_next) = (Reception::SetAside, Some(self.config.profile.probe()));
        match self.identity.hear(span, answer) {
            Decision::Pass => (output.reception, output.read_next) = (Reception::Taken, None),
            Decision::Ask(span) => output.read_next = Some(span),
            Decision::Admit(warning) => output.warning = warning,
            Decision::TurnAway(cause) => {
                self.lose(&cause, at, output);
                output.reception = Reception::Stranger;
            }
        }
        output.reception != Reception::Taken
    }

    fn weigh(&mut self, block: Block, padded: Block, lifetime: Duration, at: Moment, output: &mut Output) {
        self.notice_gap(at.instant);
        let difference = self.compare(block);
        let (verdict, raises) = self.belief.hear(block, padded, difference, &self.snapshot.image, at.instant);
        match verdict {
            Verdict::Believe => self.take(block, difference, lifetime, at, output),
            Verdict::ReadAgain => output.reception = Reception::SetAside,
            Verdict::Reject(rejection) => output.reception = Reception::Rejected(rejection),
        }
        let findings = self.detector.raise(&raises, at.time);
        self.report(findings, "", at, output);
        output.read_next = self.belief.next_read(verdict, block.span(), &self.snapshot.image);
    }

    pub(super) fn compare(&self, block: Block) -> Difference {
        self.snapshot.image.compare(block, self.detector.spans())
    }

    /// Takes in words that are believed.
    pub(super) fn take(
        &mut self,
        block: Block,
        difference: Difference,
        lifetime: Duration,
        at: Moment,
        output: &mut Output,
    ) {
        if let Some((side, text)) = self.route.take() {
            let findings = self.detector.reroute(side, at.time);
            self.report(findings, &text, at, output);
        }
        let profile = self.config.profile.clone();
        let stalled = self.stall.observe(&profile, block, difference, &self.snapshot.image, at.instant);
        let stalled = stalled.map(|stalled| stalled && self.config.check_replies);
        let findings = self.detector.observe_changes(block, difference, stalled, at.time);
        output.attention = findings.attention;
        // Reported before the words are stored, so that an event's context is from before it.
        self.report(findings, "Answering again", at, output);

        self.snapshot.stalled = stalled == Some(true);
        if self.snapshot.store(block, difference, at, lifetime) {
            self.belief.doubts.count(Doubt::Leap);
        }
        if !self.snapshot.stalled {
            self.last_minute.push(&profile, block, at);
        }
        if block.span().covers(profile.probe()) {
            self.probe_lifetime = lifetime;
        }
        self.follow_values(block.span(), at, output);
        output.witnessed = std::mem::take(&mut self.witnessed);
    }

    /// Marks it offline: its values vanish and its alarms stay.
    pub(super) fn lose(&mut self, cause: &str, at: Moment, output: &mut Output) {
        for (start, words) in self.belief.give_up(at.instant) {
            let block = Block { start, words: &words };
            self.take(block, self.compare(block), Duration::ZERO, at, output);
        }
        let findings = self.detector.lose(at.time);
        self.report(findings, cause, at, output);
        self.identity.forget();
        self.snapshot.image.expire();
        self.snapshot.at_rest &= self.config.profile.engine.is_some();
        self.snapshot.counters.iter_mut().for_each(Counter::restart_probation);
        (self.snapshot.online, self.snapshot.trouble) = (false, Some(cause.into()));
    }

    /// Nobody gives a device up while the process itself is paused, so the next reply must notice.
    pub(super) fn notice_gap(&mut self, now: Instant) {
        let longest = self.probe_lifetime.max(SHORTEST_GAP);
        if self.snapshot.online && self.snapshot.last_success.is_some_and(|last| now - last.instant > longest)
        {
            self.detector.forget();
            self.snapshot.image.expire();
            self.catching_up_until = Some(now + self.probe_lifetime);
        }
    }

    fn settle_snapshot(&mut self) {
        if !Arc::ptr_eq(&self.snapshot.alarm_state, self.detector.alarm_state()) {
            self.snapshot.alarm_state = self.detector.alarm_state().clone();
        }
        self.snapshot.active_classes = self.detector.active_classes();
        let implied = || self.logbook.as_ref()?.implied_kilowatts();
        self.snapshot.rated_kilowatts = self.config.upkeep.rated_kilowatts.or_else(implied);
        self.snapshot.doubts = self.belief.doubts;
    }

    /// Notes how far a remote command has got, as that may be why the set starts or stops.
    pub fn note_command(&mut self, event: &Event) {
        self.logbook.iter_mut().for_each(|logbook| logbook.note(event, &mut Default::default()));
    }

    pub fn snapshot(&self) -> &Snapshot {
        &self.snapshot
    }

    pub fn last_minute(&self) -> &LastMinute {
        &self.last_minute
    }

    /// Only a generator has one.
    pub fn logbook(&self) -> Option<&Logbook> {
        self.logbook.as_ref()
    }
}
